"""A negotiation's outcome in sentences that a manager can read. Amounts are for a month."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from edgemarket.errors import counted
from edgemarket.results.display.wording import currency_of, number, rounded

Summary = Mapping[str, Any]

FORMS = {"caches": "caches", "radios": "radios", "both": "radios and caches"}
_MEANINGS = {
    "caches": "Users keep their own operator's radios, and nearby stations serve each other's cached copies.",
    "radios": "Users attach to whichever partner's station serves them best.",
    "both": "Users attach to any partner's station, and nearby stations serve each other's cached copies.",
}
BENCHMARKS = {
    "agreed": "what the talks ended on.",
    "Shapley": "each gets what it adds on joining, averaged over every order in which they could join.",
    "Nash": "all get an equal share of the gain, whatever they bring.",
    "nucleolus": "the split that leaves the least satisfied group as well off as it can be.",
}
_LEAST_SHOWN = 1e-6  # Of the largest amount. Less is rounding.


def headline(summary: Summary) -> list[str]:
    if "months" not in summary:  # A folder of an earlier release, whose amounts are all for the whole run.
        lines = [f"{_listed(group)} agree to share." for group in summary["coalitions"]]
    else:
        lines = [line for deal in summary["surpluses"] for line in _deal(summary, deal)]
    return [
        *(lines or ["There is no deal."]),
        *summary.get("no_deal", []),
        *_forms(summary),
        *_stability(summary),
    ]


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _deal(summary: Summary, deal: Summary) -> Iterator[str]:
    surplus, real, revenue = (
        deal[key] / summary["months"] for key in ("surplus", "real_savings", "from_revenue")
    )
    yield f"{_listed(deal['members'])} agree to share {FORMS[deal['form']]} {_where(summary, deal)}."
    closed = f" They close {counted(deal['closed_caches'], 'cache')}." * bool(deal["closed_caches"])
    yield _MEANINGS[deal["form"]] + closed
    together = f"Together they gain {rounded(surplus)} {currency_of(summary)} a month"
    if abs(revenue) <= _LEAST_SHOWN * abs(surplus):
        yield f"{together}, all in real savings of waiting and costs."
    else:
        yield (
            f"{together}. Real savings of waiting and costs are {rounded(real)}. Content providers pay them "
            f"{rounded(abs(revenue))} {'more' if revenue > 0 else 'less'}, which only moves money."
        )
    yield " ".join(_payments(summary, deal)) or "Nobody pays anybody."
    yield from (_gains(summary, name) for name in deal["members"])


def _where(summary: Summary, deal: Summary) -> str:
    agreement, some = summary["agreement"], f"at {deal['shared_sites']:,} of their {deal['sites']:,} sites"
    if deal["shared_sites"] == deal["sites"]:
        return f"at all {deal['sites']:,} of their sites"
    if not (area := agreement.get("sharing.area")):
        return f"{some}, as listed"
    centre = "the middle of the network"
    if "lat" in area:
        centre = f"latitude {area['lat']:g}, longitude {area['lon']:g}"
    elif "x_m" in area:
        centre = f"x = {area['x_m']:,g} m, y = {area['y_m']:,g} m"
    listed = "listed, and those " * ("sharing.sites" in agreement)
    return f"{some}: those {listed}within {area['radius_m']:,g} m of {centre}"


def _payments(summary: Summary, deal: Summary) -> Iterator[str]:
    least = _LEAST_SHOWN * abs(deal["surplus"]) / summary["months"]
    theirs = [
        one for one in summary["payments"] if one["payer"] in deal["members"] and one["per_month"] > least
    ]
    for payer, paid in groupby(theirs, lambda one: one["payer"]):
        amounts = [f"{one['payee']} {rounded(one['per_month'])}" for one in paid]
        yield f"{payer} pays {_listed(amounts)} {currency_of(summary)} a month."


def _gains(summary: Summary, name: str) -> str:
    own, months = summary["operators"][name], summary["months"]
    before_s, after_s, spared_gb = (
        own["delay_alone_s"],
        own["delay_after_s"],
        round(own["backhaul_saved_gb"] / months, 6),
    )
    if before_s is not None and after_s is not None:
        delay = f"its users' delay goes from {number(before_s)} to {number(after_s)} s"
    elif own["waiting_saved_s"]:
        delay = "its delay is not known, since a network is overloaded"
    else:
        delay = "it has no users of its own"
    backhaul = f"its backhaul {'falls' if spared_gb > 0 else 'rises'} by {rounded(abs(spared_gb))} GB a month"
    return (
        f"For {name}, {delay}, {backhaul if spared_gb else 'its backhaul stays the same'}, "
        f"and it is {rounded(own['gain'] / months)} {currency_of(summary)} a month better off."
    )


def _forms(summary: Summary) -> Iterator[str]:
    if len(forms := summary.get("forms", {})) > 1:
        amounts = [
            f"{rounded(own['surplus'] / summary['months'])} from {form}{' alone' * (form != 'both')}"
            for form, own in forms.items()
        ]
        yield f"The most to be gained, in {currency_of(summary)} a month, is {_listed(amounts)}."


def _stability(summary: Summary) -> Iterator[str]:
    if summary["coalitions"] and (pressed := summary.get("deadline_decided")):
        yield f"A deadline decided the outcome, and not patience alone: that of {_listed(pressed)}."
    months, unit = summary.get("months", 1.0), currency_of(summary) + " a month" * ("months" in summary)
    for group in summary["would_leave"][:3]:
        gain = rounded(group["gain"] / months)
        yield f"{' + '.join(group['members'])} would gain {gain} {unit} by a deal of their own."
    if not summary["would_leave"]:
        yield "No group would do better by leaving."
    elif summary["least_core_epsilon"] > 0:
        yield "The core is empty: every split tempts some group."
