"""The controller as a standing service on real caches, and its testbed."""
