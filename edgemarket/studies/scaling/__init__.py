"""Scale-out experiments, on one machine or over delayed links."""
