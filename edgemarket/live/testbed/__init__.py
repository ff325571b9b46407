"""A trace as real HTTP through real caches."""
