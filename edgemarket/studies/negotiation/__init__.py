"""Talks between operators on sharing their networks."""
