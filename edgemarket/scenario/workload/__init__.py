"""Contents, and the demand for them."""
