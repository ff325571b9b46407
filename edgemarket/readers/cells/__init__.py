"""The text of one cell as a value. Nothing here raises: what cannot be read is NaN or None."""
