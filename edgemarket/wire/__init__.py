"""The wire contract: generated stubs, addresses, and arrays as bytes."""

PROTOCOL = 1
