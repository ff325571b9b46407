"""Compiling the kernels that a command will call before it calls them, on several cores."""
