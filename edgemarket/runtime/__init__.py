"""Carrying messages between hosts: in one process, on Ray, or over gRPC."""
