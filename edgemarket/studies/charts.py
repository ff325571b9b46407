"""How a table should be drawn. A study stores these in its summary, and the report follows them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Axis = tuple[str, str]  # A column, and its label with the unit.


@dataclass(frozen=True)
class Chart:
    table: str
    title: str
    x: Axis
    y: Axis
    series: str | None = None
    panels: Sequence[str] = ()
    where: dict[str, Any] = field(default_factory=dict)
    form: Literal["lines", "points", "bars", "stack", "rows", "areas", "gains", "sizes"] = "lines"
    log: str = ""  # The axes that are logarithmic.
    note: str = ""
    tags: str | None = None  # A column of numbers to write beside the points, which lines then follow.
    colour: Axis = ("", "")  # On a map of sites.

    @property
    def x_column(self) -> str:
        return self.x[0]

    @property
    def y_column(self) -> str:
        return self.y[0]


def title_of(label: str) -> str:
    """An axis label without its unit."""
    return label.partition(" (")[0].capitalize()
