"""The parts that value storage and sell it."""
