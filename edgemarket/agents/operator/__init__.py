"""A network operator, and its parts."""
