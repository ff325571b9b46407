"""Stations, providers and operators: state machines that read messages and write messages."""
