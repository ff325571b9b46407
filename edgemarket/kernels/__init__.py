"""Pure mathematics on arrays. Equation numbers are the papers'; docs/models/ names them."""
