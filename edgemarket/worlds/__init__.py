"""What stations observe and act on: a formula, a replayed trace, or real caches."""
