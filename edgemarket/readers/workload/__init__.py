"""Catalogues, demand tables and traces."""
