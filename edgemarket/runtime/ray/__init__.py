"""Hosts as Ray actors, and a Ray that stays on this machine."""
