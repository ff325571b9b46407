"""Stations, hubs, zones and who covers whom."""
