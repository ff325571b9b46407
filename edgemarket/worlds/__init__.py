"""What stations observe and act on: a formula, or a replayed trace."""
