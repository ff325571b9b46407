"""The wire contract: generated stubs, addresses, and messages with arrays."""

PROTOCOL = 1
LARGEST = 1e100  # Of any number: far above a real amount, yet sums of such stay finite.
