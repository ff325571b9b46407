"""Caches and links, request by request."""
