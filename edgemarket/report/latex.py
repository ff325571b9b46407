"""A comparison as a table for a paper."""

from collections.abc import Mapping
from typing import Any

from edgemarket.results.display.grids import Grid, closing_grids

_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # After a line break it would start an argument.
        "±": r"$\pm$",
    }
)


def comparison_table(summary: Mapping[str, Any]) -> str:
    grid: Grid = closing_grids(summary)[0]
    header, *rows = (
        " & ".join(cell.translate(_ESCAPES) for cell in row) + r" \\" for row in (grid.header, *grid.rows)
    )
    columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    lines = [rf"% {grid.title}. It needs \usepackage{{booktabs}}.", rf"\begin{{tabular}}{{{columns}}}"]
    return "\n".join([*lines, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])
