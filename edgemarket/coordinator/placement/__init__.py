"""Placement with no market: the greedy, and exchanges between neighbours."""
