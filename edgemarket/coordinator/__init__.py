"""The protocols. Each is a generator that yields a round's messages and receives the replies."""
