"""Cache servers that a sidecar can drive."""
