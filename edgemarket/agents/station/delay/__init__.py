"""Each delay model's router, and its choice of the other parts."""
