"""A trace replayed through simulated caches, and what the control loop asks of any caches."""
