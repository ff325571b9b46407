"""One run: launching hosts, the loop over epochs, recovery and checkpoints."""
