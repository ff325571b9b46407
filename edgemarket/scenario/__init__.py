"""Settings, tables and generators, made into one checked scenario."""
