"""From past requests to expected demand."""
