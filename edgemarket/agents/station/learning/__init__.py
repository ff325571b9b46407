"""The parts that learn from requests."""
