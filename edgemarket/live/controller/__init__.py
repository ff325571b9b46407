"""The control loop by the clock, and the processes that it starts."""
