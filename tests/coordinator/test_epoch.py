"""Every message of one tiny epoch, in epoch.txt. `python -m tests.coordinator.test_epoch` writes it again."""

import re
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import edgemarket
from edgemarket.wire import packing
from edgemarket.wire.addresses import COORDINATOR, WORLD
from tests.helpers import ROOT, load, tapped_mail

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


def array_types():
    """By message and field, from the comments of the .proto file."""
    proto = (ROOT / "protos/edgemarket/wire/messages.proto").read_text()
    return {
        (message.split()[0], field): getattr(packing, kind)
        for message in proto.split("\nmessage ")[1:]
        for field, kind in re.findall(r"bytes (\w+) = \d+;[ }]*// ([fi]\d\d)\[", message)
    }


def shown(value):
    if isinstance(value, list):
        return f"[{' '.join(map(shown, value))}]"
    if isinstance(value, bytes):
        return "..."
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g}"
    return str(value)


def transcript():
    scenario, unpack = tiny_town(), array_types()
    names = {address: name.rpartition("/")[2] for address, name in scenario.agents.items()}
    names |= {WORLD: "world", COORDINATOR: "coordinator"}
    with tapped_mail() as sent:
        edgemarket.run(scenario, runtime="local")
    lines = [STORY]
    for number, mail in groupby(sent, itemgetter(0)):
        lines.append(f"round {number}")
        for _, sender, (recipients, body) in mail:
            kind = type(body).__name__
            fields = []
            for field, value in body.ListFields():
                array = unpack.get((kind, field.name))
                if array in (packing.i32, packing.i64) and getattr(body, "narrow_rows", 0):
                    array = partial(packing.narrow, rows=body.narrow_rows)
                fields.append(f"{field.name}={shown(array(value).tolist() if array else value)}")
            route = f"{names[sender]} -> {', '.join(names[one] for one in recipients)}"
            lines.append(f"  {route:<34} {' '.join([kind, *fields])}")
    return "\n".join(lines) + "\n"


def test_a_tiny_epoch_goes_as_its_transcript_says():
    assert transcript() == TRANSCRIPT.read_text()


if __name__ == "__main__":
    TRANSCRIPT.write_text(transcript())
