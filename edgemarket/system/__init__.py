"""The machine: files, processes, addresses, memory and compiled code on disk."""
