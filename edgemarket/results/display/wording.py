"""Numbers and names as people read them."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any

_NICKNAMES = {"none": "no caching", "popular": "most popular"}


def printable(text: object) -> str:
    """Control characters, which could drive a terminal or break an SVG, become visible escapes."""
    return "".join(
        ascii(mark)[1:-1] if unicodedata.category(mark) in ("Cc", "Cs") or mark in "\u202d\u202e" else mark
        for mark in str(text)
    )


def number(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return printable(value)
    if abs(value) < 1e-9:  # What rounding leaves when two equal sums are subtracted.
        return "0"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def with_margin(mean: float, margin: float) -> str:
    """Both to the margin's second digit, as in 2.315 ± 0.012."""
    if margin <= 1e-9 * abs(mean):
        return f"{number(mean)} ± 0"
    places = 1 - math.floor(math.log10(margin))
    return " ± ".join(f"{round(value, places) + 0.0:,.{max(places, 0)}f}" for value in (mean, margin))


def rounded(amount: float) -> str:
    """To three digits, as in a sentence: 2,460 or 1.25 million."""
    amount = float(f"{amount:.3g}") + 0.0
    for unit, word in (1e9, "billion"), (1e6, "million"):
        if abs(amount) >= unit:
            return f"{number(amount / unit)} {word}"
    return number(amount)


def currency_of(summary: Mapping[str, Any]) -> str:
    """A folder of an earlier release names none."""
    return printable(summary.get("currency", "coins"))


def policy_name(policy: str) -> str:
    return _NICKNAMES.get(policy, policy)


def verdict(claim: Mapping[str, Any]) -> str:
    """Folders of the first release say only whether a claim holds."""
    return str(claim.get("verdict", "holds" if claim["holds"] else "fails"))
