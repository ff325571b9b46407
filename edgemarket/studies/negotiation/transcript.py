"""The minutes of a negotiation, for people and as a table."""

from collections.abc import Iterator
from itertools import count

import pandas as pd

from edgemarket.coordinator.negotiation import Event, Talks
from edgemarket.studies.negotiation.trials import Option

_CHAIR = "the chair"


def transcript(talks: Talks, names: list[str], options: list[Option], currency: str) -> list[str]:
    lines = [f"Amounts are gains over standing alone, in {currency}, for the whole run."]
    for turn, event in _numbered(talks):
        who = "" if event.operator is None else names[event.operator]
        who += ", pressed by its deadline," * (event.for_deadline and event.kind != "walk away")
        shares = (
            ", ".join(f"{names[member]} {gain:,.2f}" for member, gain in event.gains.items()) + f" {currency}"
        )
        surplus = f"a surplus of {event.surplus:,.2f} {currency}" + _for(options[event.option]) * (
            len(options) > 1
        )
        match event.kind:
            case "table":
                lines += ["", f"Talks open on {surplus}. Opening claims: {shares}."]
            case "posted":
                lines += ["", f"At the posted rates there is {surplus}. The chair offers: {shares}."]
            case "claims":
                lines.append(f"{turn:3}. {who} claims {sum(event.gains.values()):,.2f} {currency}.")
            case "offer":
                lines.append(f"{turn:3}. {who} offers: {shares}.")
            case "accept" | "reject":
                lines.append(f"       {who} {event.kind}s.")
            case "walk away":
                lines.append(f"     {who} {'has reached its deadline and ' * event.for_deadline}walks away.")
            case "sent away":
                lines.append(f"     {who} offers what is not a split of the surplus, and loses its seat.")
            case "stalled":
                lines.append("The chair ends these talks, since they have run to the limit of rounds.")
            case "deal":
                lines.append(f"Deal: {shares}.")
            case "alone":
                lines.append(f"{who} stays alone: no group still open to it gains by taking it in.")
    return lines


def _for(option: Option) -> str:
    form = "radios and caches" if option.form == "both" else option.form
    return f" from sharing {form}" + ", with fewer caches" * option.fewer_caches


def _numbered(talks: Talks) -> Iterator[tuple[int, Event]]:
    """Each with its turn. The claims of one round come in order of operator, and have the same."""
    turns, turn, last = count(1), 0, Event("table")
    for event in talks.minutes:
        goes_on = event.kind == last.kind == "claims" and (event.operator or 0) > (last.operator or 0)
        if event.kind in ("offer", "posted", "claims") and not goes_on:
            turn = next(turns)
        yield turn, (last := event)


def offers_table(talks: Talks, names: list[str]) -> pd.DataFrame:
    rows = [
        (turn, _CHAIR if event.operator is None else names[event.operator], names[member], gain)
        for turn, event in _numbered(talks)
        if event.kind in ("offer", "posted", "claims")
        for member, gain in event.gains.items()
    ]
    return pd.DataFrame(rows, columns=["turn", "proposer", "operator", "gain"])
