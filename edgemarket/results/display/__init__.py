"""A result in words, figures and tables of text: for the terminal, the report and a notebook."""
