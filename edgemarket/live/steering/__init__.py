"""Sending each user to a cache, in a process that outlives the controller."""
