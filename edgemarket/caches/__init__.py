"""Real caches: what stands beside one, senses it and acts on it."""
