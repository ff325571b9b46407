"""Forwards to `edgemarket.results.display.wording`, which new code should import."""

from edgemarket.results.display.wording import number, printable, rounded, with_margin

__all__ = ["number", "printable", "rounded", "with_margin"]
