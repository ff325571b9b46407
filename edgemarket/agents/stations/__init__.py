"""A station, the parts that it is built from, and for each delay model a module that chooses them."""
