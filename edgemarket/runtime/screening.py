"""Checking mail from hosts that other parties run, before anyone reads it."""

import math
from collections.abc import Mapping

import numpy as np
from google.protobuf.message import DecodeError, Message

from edgemarket.wire import host_pb2
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import COORDINATOR, OPERATOR, PROVIDER, STATION, role_of
from edgemarket.wire.mail import KIND, unseal

ENVELOPE_BYTES = 32 * 2**20
_LARGEST = 1e100  # Far above any real amount, and far enough below overflow that sums stay finite.

_BOOKS = "statement snapshot incident"
_MAY_SEND = {
    route: frozenset(kinds.split())
    for route, kinds in {
        (PROVIDER, COORDINATOR): f"ribbon bids wants rise {_BOOKS}",
        (OPERATOR, COORDINATOR): f"lots declaration terms answer {_BOOKS}",
        (OPERATOR, PROVIDER): "offer",
        (OPERATOR, OPERATOR): "terms",
        (STATION, COORDINATOR): "progress proposal load_report crowd outcome inventory snapshot incident",
        (STATION, OPERATOR): "quote",
        (STATION, STATION): "cache_change claim load_report crowd store segments",
    }.items()
}
# For each kind, its tables: arrays of one length. None may be negative, unless its name has a ± sign.
_TABLES = {
    "ribbon": ["contents:i4"],
    "bids": ["station:i4 block:i4 ±amount:f8"],
    "wants": ["station:i4 block:i4 keen:i4"],
    "rise": ["district:i4 amount:f8"],
    "lots": ["station:i4 block:i4 fee:f8"],
    "offer": ["station:i4 block:i4 saving_s:f8 fee:f8"],
    "quote": ["block:i4 saving_s:f8 churn:f8"],
    "declaration": ["coalition:i4 ±worth:f8"],
    "terms": ["±gains:f8"],
    "cache_change": ["added:i4", "removed:i4"],
    "store": ["items:i4", "station:i4"],
    "segments": ["count:i8"],
    "inventory": ["content:i4 stored_bytes:i8 fetch_bytes:i8 evict_bytes:i8"],
    "outcome": ["backhaul_station:i4 backhaul_bps:f8", "±provider_waiting:f8", "±subscriber_waiting:f8"],
}


def screen(
    reply: host_pb2.StepReply, host: int, host_of: Mapping[int, int], run: str, round_number: int
) -> list[pb.Incident]:
    """Remove from `reply` what may not be delivered, and say whose it was and why."""
    incidents, parcels = [], []
    for parcel in reply.parcels:
        passed = []
        for sealed in parcel.envelopes:
            sender = None
            try:
                envelope = pb.Envelope.FromString(sealed)
                if host_of.get(envelope.sender) != host:
                    raise ValueError(
                        f"it claims to be from address {envelope.sender}, which is another party's"
                    )
                sender = envelope.sender
                if len(sealed) > ENVELOPE_BYTES:
                    raise ValueError(f"{len(sealed):,} bytes are over the limit of {ENVELOPE_BYTES:,}")
                if (envelope.run, envelope.round) != (run, round_number):
                    raise ValueError("it names another run or round")
                _check(envelope, parcel.destination, host_of)
                passed.append(sealed)
            except (DecodeError, ValueError) as error:
                culprit = sender or min(address for address, home in host_of.items() if home == host)
                incidents.append(pb.Incident(agent=culprit, cause=f"a message was refused: {error}"))
        if passed:
            parcels.append(host_pb2.Parcel(origin=host, destination=parcel.destination, envelopes=passed))
    del reply.parcels[:]
    reply.parcels.extend(parcels)
    for kind in set(reply.messages).difference(KIND.values()):
        del reply.messages[kind]
    return incidents


def _check(envelope: pb.Envelope, destination: int, host_of: Mapping[int, int]) -> None:
    sender, _, kind, recipients, body = unseal(envelope)
    if not recipients or len(set(recipients)) < len(recipients):
        raise ValueError("its recipients are missing or repeated")
    for recipient in recipients:
        if host_of.get(recipient) != destination:
            raise ValueError(f"address {recipient} is not on host {destination}")
        if kind not in _MAY_SEND.get((role_of(sender), role_of(recipient)), ()):
            raise ValueError(f"it may not send {kind} to address {recipient}")
    if kind == "incident" and body.agent not in host_of:
        raise ValueError("it blames an unknown agent")
    numbers = [value for _, value in body.ListFields() if isinstance(value, float)]
    if not all(math.fabs(number) < _LARGEST for number in [*numbers, *getattr(body, "figures", {}).values()]):
        raise ValueError(f"its {kind} has a number that is NaN or infinite")
    for table in _TABLES.get(kind, ()):
        if len({_rows(body, column) for column in table.split()}) > 1:
            raise ValueError(f"the arrays of its {kind} differ in length")


def _rows(body: Message, column: str) -> int:
    name, dtype = column.removeprefix("±").split(":")
    values = np.frombuffer(getattr(body, name), f"<{dtype}")  # Raises ValueError if it is cut short.
    if not (np.abs(values) < _LARGEST).all() or (not column.startswith("±") and (values < 0).any()):
        raise ValueError(f"its {name} is NaN, infinite or negative")
    return len(values)
