"""A scaling study's answer in sentences. An older folder lacks some figures, and gets fewer."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

from edgemarket.errors import counted
from edgemarket.results.display.wording import number

Summary = Mapping[str, Any]


def headline(summary: Summary) -> list[str]:
    guess, cores = summary["projection"], summary.get("cores")
    lines = [*_speed_up(summary), *(_links(summary) if summary.get("delayer") else ())]
    if "cut" in summary:
        lines.append(_cut(summary["cut"]))
    lines.append(
        f"Projection, not a measurement: {guess['stations']:,} stations on {guess['hosts']:,} hosts, with links of "
        f"{guess['link_ms']:g} ms and {guess['link_gbps']:g} Gbit/s, "
        f"would take {number(guess['control_s'])} s of control time."
    )
    if cluster := summary.get("cluster_projection"):
        lines.append(
            f"Projection, not a measurement: {cluster['stations']:,} stations on {cluster['machines']} machines, "
            f"with one host each, would take {number(cluster['elapsed_s'])} s."
        )
    if cores and any(point["hosts"] > 1 for point in summary["points"]):
        lines.append(
            f"All hosts share this machine's {counted(cores, 'core')}, which cannot show a speed-up past {cores}."
        )
    return lines


def _speed_up(summary: Summary) -> Iterator[str]:
    points = [point for point in summary["points"] if "work_s" in point and not point.get("delay_ms")]
    if not points:
        return
    point = max(points, key=itemgetter("stations", "hosts"))
    yield (
        f"Bound, by CPU clocks: {point['stations']:,} stations in {counted(point['shards'], 'shard')} on "
        f"{counted(point['hosts'], 'host')} could run at most {point['speed_up_bound']:.1f} times "
        "as fast as on one core."
    )
    if point["speed_up"] is None:
        yield "No speed-up was measured. That needs a point with one host: add 1 to --hosts."
    elif point["hosts"] > 1:
        yield f"Measured, by the wall clock: they ran {point['speed_up']:.1f} times as fast as on one host."


def _links(summary: Summary) -> Iterator[str]:
    guess = summary["projection"]
    measured = [point["delays_per_round"] for point in summary["points"] if point["delay_ms"]]
    if measured:
        yield f"A round cost {guess['delays_per_round']:.1f} link delays; a call and its reply need 2."
    if below := sum(round(delays, 1) < 2 for delays in measured):
        yield (
            f"Of {counted(len(measured), 'delayed point')}, {below} came out below 2, so the times are noisy "
            "or the hosts wait for cores. More --repeats or a longer delay would help."
        )
    yield f"The coordinator's link carried {guess['coordinator_share']:.0%} of the bytes counted."


def _cut(cut: Summary) -> str:
    changed = [name.replace("_", " ") for name in ("mean_delay", "placement") if not cut[f"same_{name}"]]
    outcome = (
        f"a DIFFERENT result from the uncut run: the {' and the '.join(changed)} changed"
        if changed
        else "the same mean delay and placement as the uncut run"
    )
    return (
        f"With 1 of {counted(cut['nodes'], 'node')} cut off ({cut['after']}), the run gave {outcome}. "
        f"It took {counted(cut['restarts'], 'restart')} and {cut['added_s']:.0f} s more, "
        f"and lost {counted(cut['lost_agents'], 'agent')}."
    )
