"""Forwards to `edgemarket.results.display.grids`, which new code should import."""

from edgemarket.results.display.grids import Grid, closing_grids

__all__ = ["Grid", "closing_grids"]
