"""Files and generators, made into one validated scenario."""
