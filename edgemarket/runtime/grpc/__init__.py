"""Hosts as gRPC servers: our own, and other parties'."""
