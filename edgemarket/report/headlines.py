"""Forwards to `edgemarket.results.display.headlines`, which new code should import."""

from edgemarket.results.display.headlines import headline, losses_line

__all__ = ["headline", "losses_line"]
