"""Selling storage: whole caches under `market`, and a slot at a time under `auction`."""
