"""The delay models, and bounds on what any placement can reach."""
