"""The minutes of a negotiation, for people and as a table."""

import pandas as pd

from edgemarket.coordinator.negotiation import Event, Talks


def transcript(talks: Talks, names: list[str]) -> list[str]:
    lines = ["Amounts are gains over standing alone, in coins, for the whole run."]
    turn = 0
    for event in talks.minutes:
        who = "" if event.operator is None else names[event.operator]
        pressed = ", pressed by its deadline," if event.for_deadline else ""
        if event.kind == "table":
            lines += [
                "",
                f"Talks open on a surplus of {event.surplus:,.2f} coins. Opening claims: {_shares(event, names)}.",
            ]
        elif event.kind == "offer":
            turn += 1
            lines.append(f"{turn:3}. {who}{pressed} offers: {_shares(event, names)}.")
        elif event.kind in ("accept", "reject"):
            lines.append(f"       {who}{pressed} {event.kind}s.")
        elif event.kind == "walk away":
            lines.append(f"     {who} has reached its deadline and walks away.")
        elif event.kind == "sent away":
            lines.append(f"     {who} offers what is not a split of the surplus, and loses its seat.")
        elif event.kind == "deal":
            lines.append(f"Deal: {_shares(event, names)}.")
        else:
            lines.append(f"{who} stays alone: no group still open to it gains by taking it in.")
    return lines


def _shares(event: Event, names: list[str]) -> str:
    return ", ".join(f"{names[member]} {gain:,.2f}" for member, gain in event.gains.items()) + " coins"


def offers_table(talks: Talks, names: list[str]) -> pd.DataFrame:
    offers = [event for event in talks.minutes if event.kind == "offer"]
    rows = [
        (turn, names[offer.operator or 0], names[member], gain)
        for turn, offer in enumerate(offers, 1)
        for member, gain in offer.gains.items()
    ]
    return pd.DataFrame(rows, columns=["turn", "proposer", "operator", "gain"])
