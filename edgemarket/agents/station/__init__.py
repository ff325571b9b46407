"""A station, and the parts that it is built from."""
