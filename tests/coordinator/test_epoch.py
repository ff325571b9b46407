"""Every message of one tiny epoch, in epoch.txt. `python -m tests.coordinator.test_epoch` writes it again."""

from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

import edgemarket
from edgemarket.wire.addresses import COORDINATOR, WORLD
from edgemarket.wire.codec import proto_of
from tests.helpers import load, tapped_mail

TRANSCRIPT = Path(__file__).with_name("epoch.txt")
STORY = """\
One epoch of `market`. An operator has two stations, east and west, each with room for two contents of 10 MB, and
leases half of that. Provider films has contents 0 and 1, and provider music has 2 and 3. Users live in two zones.
Fields that are zero or empty are left out, and protos/edgemarket/wire/messages.proto explains the rest.
"""


def tiny_town():
    return load(
        {"market": {"lease_share": 0.5, "block_mb": 10, "district_size": 2}, "flow.gap": 0.01},
        sites={"id": ["west", "east"], "x_m": [0, 100], "y_m": [0, 0], "cache_mb": 20, "operator": "telco"},
        contents={"id": list("abcd"), "size_mb": 10, "provider": ["films", "films", "music", "music"]},
        demand={
            "x_m": [30] * 4 + [80] * 4,
            "y_m": 0,
            "content": list("abcd") * 2,
            "rate_per_s": [0.02, 0.01, 0.006, 0.004, 0.003, 0.002, 0.01, 0.005],
        },
    )


def shown(value):
    if isinstance(value, np.ndarray):
        return f"[{' '.join(map(shown, value.tolist()))}]"
    if isinstance(value, bytes):
        return "..."
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g}"
    return str(value)


def transcript():
    scenario = tiny_town()
    names = {address: name.rpartition("/")[2] for address, name in scenario.agents.items()}
    names |= {WORLD: "world", COORDINATOR: "coordinator"}
    with tapped_mail() as sent:
        edgemarket.run(scenario, runtime="local")
    lines = [STORY]
    for number, mail in groupby(sent, itemgetter(0)):
        lines.append(f"round {number}")
        for _, sender, (recipients, body) in mail:
            kind = type(body).__name__
            fields = [
                f"{one.name}={shown(getattr(body, one.name))}" for one, _ in proto_of(body).ListFields()
            ]
            route = f"{names[sender]} -> {', '.join(names[one] for one in recipients)}"
            lines.append(f"  {route:<34} {' '.join([kind, *fields])}")
    return "\n".join(lines) + "\n"


def test_a_tiny_epoch_goes_as_its_transcript_says():
    assert transcript() == TRANSCRIPT.read_text()


if __name__ == "__main__":
    TRANSCRIPT.write_text(transcript())
