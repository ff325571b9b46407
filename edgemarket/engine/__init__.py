"""One run: launching hosts, the control loop, recovery and checkpoints."""
