"""Checking mail from hosts that other parties run, before anyone reads it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from edgemarket.kernels.market.lots import find_lots
from edgemarket.wire import LARGEST, host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import TypedMessage, proto_of
from edgemarket.wire.mail import KIND, STATION, Letter, index_of, role_of, unseal
from edgemarket.wire.order import ALLOWED

ENVELOPE_BYTES = 32 * 2**20

_SELLING = ("lots", "offer")
# The arrays that must be of one length. For any other kind, all must.
_TABLES = {
    "lots": [
        "station block fee",
        "status saving_s credit_s shared_s spared_cost fetch_share first_share fetch_bytes",
    ],
    "offer": ["station block saving_s fee"],
    "quote": ["block saving_s churn", "status shared_s spared_gb fetch_share first_share fetch_bytes"],
    "counts": ["content size_bytes count"],
    "cache_terms": ["near overlap", "lease_bytes lease_floor"],
    "standing_order": ["content share"],
    "scores": [],
    "cache_change": [],
    "outcome": ["backhaul_station backhaul_bps", "peer_station peer_bps"],
}
_MAY_BE_NEGATIVE = {
    "bids": ["amount"],
    "counts": ["fit"],
    "scores": ["content", "score"],
    "declaration": ["worth"],
    "terms": ["gains"],
    "outcome": ["provider_waiting", "subscriber_waiting"],
}
_NAMING_STATIONS = {
    "lots": ["station"],
    "cache_terms": ["near"],
    "outcome": ["backhaul_station", "peer_station", "coverage"],
}


class MailValidator:
    def __init__(self, run: str, host_of: Mapping[int, int]) -> None:
        self._run, self._host_of = run, host_of
        self._last_station = max((index_of(one) for one in host_of if role_of(one) == STATION), default=-1)

    def clean(self, reply: host_pb2.StepReply, host: int, round_number: int) -> list[pb.Incident]:
        """Remove from `reply` what may not be delivered, and say whose it was and why."""
        refusals: list[pb.Incident] = []
        passed: list[tuple[int, bytes, Letter]] = []
        for parcel in reply.parcels:
            for sealed in parcel.envelopes:
                read = self._read(sealed, host, parcel.destination, round_number)
                if isinstance(read, Letter):
                    passed.append((parcel.destination, sealed, read))
                else:
                    refusals.append(read)
        for operator in _offering_other_lots([letter for _, _, letter in passed]):
            refusals.append(_refusal(operator, "it offers what is not among its lots"))
        # An operator's lots and offers stand or fall together.
        at_fault = {refusal.agent for refusal in refusals}
        parcels = defaultdict[int, list[bytes]](list)
        for destination, sealed, letter in passed:
            if not (letter.kind in _SELLING and letter.sender in at_fault):
                parcels[destination].append(sealed)
        del reply.parcels[:]
        for destination, envelopes in parcels.items():
            reply.parcels.add(origin=host, destination=destination, envelopes=envelopes)
        for kind in set(reply.messages).difference(KIND.values()):
            del reply.messages[kind]
        return refusals

    def _read(self, sealed: bytes, host: int, destination: int, round_number: int) -> Letter | pb.Incident:
        """The letter, or its refusal. One with no credible sender is put down to the host's first agent."""
        try:
            envelope = pb.Envelope.FromString(sealed)
            if self._host_of.get(envelope.sender) != host:
                raise ValueError(f"it claims to be from {envelope.sender}, another party's address")
        except (DecodeError, ValueError) as error:
            return _refusal(min(one for one, at in self._host_of.items() if at == host), error)
        try:
            if len(sealed) > ENVELOPE_BYTES:
                raise ValueError(f"{len(sealed):,} bytes are over the limit of {ENVELOPE_BYTES:,}")
            if (envelope.run, envelope.round) != (self._run, round_number):
                raise ValueError("it names another run or round")
            letter = unseal(envelope)
            self._check_route(letter, destination)
            self._check_body(letter.kind, letter.body)
        except (ValueError, TypeError) as error:  # The second, for numbers of no known width.
            return _refusal(envelope.sender, error)
        return letter

    def _check_route(self, letter: Letter, destination: int) -> None:
        if not letter.recipients or len(set(letter.recipients)) < len(letter.recipients):
            raise ValueError("its recipients are missing or repeated")
        for recipient in letter.recipients:
            if self._host_of.get(recipient) != destination:
                raise ValueError(f"address {recipient} is not on host {destination}")
            if (role_of(letter.sender), letter.kind, role_of(recipient)) not in ALLOWED:
                raise ValueError(f"it may not send {letter.kind} to address {recipient}")

    def _check_body(self, kind: str, body: Any) -> None:
        if kind == "incident" and body.agent not in self._host_of:
            raise ValueError("it blames an unknown agent")
        if kind in ("quote", *_SELLING) and (body.proto.blocks or getattr(body.proto, "size_bytes", b"")):
            raise ValueError("it has bundles, which were not asked for")
        numbers = [value for _, value in proto_of(body).ListFields() if isinstance(value, float)]
        numbers += getattr(body, "figures", {}).values()
        if not all(abs(number) < LARGEST for number in numbers):
            raise ValueError(f"its {kind} has a number that is NaN or infinite")
        arrays = body.arrays() if isinstance(body, TypedMessage) else {}  # ValueError if one is cut short.
        for name, values in arrays.items():
            least = -LARGEST if name in _MAY_BE_NEGATIVE.get(kind, ()) else 0
            if not ((values >= least) & (np.abs(values) < LARGEST)).all():
                raise ValueError(f"its {name} is NaN, infinite or negative")
            if name in _NAMING_STATIONS.get(kind, ()) and values.max(initial=-1) > self._last_station:
                raise ValueError(f"its {kind} names an unknown station")
        for table in _TABLES.get(kind, [" ".join(arrays)]):
            if len({len(arrays[name]) for name in table.split()}) > 1:
                raise ValueError(f"the arrays of its {kind} differ in length")


def _refusal(sender: int, cause: object) -> pb.Incident:
    return pb.Incident(agent=sender, cause=f"a message was refused: {cause}")


def _offering_other_lots(letters: list[Letter]) -> set[int]:
    """The operators that tell a provider one thing and the coordinator another, which would spoil honest bids."""
    selling = [letter for letter in letters if letter.kind in _SELLING]
    lots = {letter.sender: letter.body for letter in selling if letter.kind == "lots"}

    def is_among_lots(offer: Letter) -> bool:
        listed = lots.get(offer.sender, pb.Lots())
        columns = (listed.station, listed.block, offer.body.station, offer.body.block)
        return offer.body.HasField("station") and bool((find_lots(*columns) >= 0).all())

    return {letter.sender for letter in selling if letter.kind == "offer" and not is_among_lots(letter)}
