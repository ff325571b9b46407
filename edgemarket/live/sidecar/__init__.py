"""The process beside each real cache, which reports on it and applies its station's orders."""
