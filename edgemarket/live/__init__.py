"""Real caches: the controller as a service, steering, the sidecars, and a testbed."""
