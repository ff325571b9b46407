"""The parts that a station is built from, and for each delay model a module that chooses among them."""
