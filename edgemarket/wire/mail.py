"""Addresses, messages with their addresses, and envelopes.

An inbox is sorted by sender, so the coordinator's orders follow the round's news.
"""

from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body, TypedMessage, proto_of

WORLD = 1
OPERATOR = 1_000_000
PROVIDER = 2_000_000
STATION = 3_000_000
SHARD = 4_000_000
COORDINATOR = 9_000_000
# Within a shard, the addresses above are those of its own delegates, stations and coordinator. These two lead out.
PRINCIPAL = 5_000_000  # The operators themselves.
ROOT = 8_000_000

_SPAN = 1_000_000
# Each body's class, and its field in the envelope: `pb.LoadReport` is a "load_report".
KIND: dict[type, str] = {
    getattr(pb, field.message_type.name): field.name
    for field in pb.Envelope.DESCRIPTOR.oneofs_by_name["body"].fields
    if field.message_type
}
_TYPED = {kind: body for body, kind in KIND.items() if issubclass(body, TypedMessage)}

new_tuple = tuple.__new__  # Skips the Python frame of a named tuple's constructor.


def role_of(address: int) -> int:
    """The first address of the same kind, such as `STATION`."""
    return address if address < _SPAN else address - address % _SPAN


def index_of(address: int) -> int:
    return address % _SPAN


def name_matches(name: str, pattern: str) -> bool:
    """`*` stands for anything. A name always matches itself, whatever marks it has."""
    return name == pattern or fnmatchcase(name, pattern)


class Post(NamedTuple):
    """A message on its way out."""

    recipients: tuple[int, ...]
    body: Body


class Letter(NamedTuple):
    """A message as it arrives. Letters sort by sender, then in the order they were written."""

    sender: int
    sequence: int
    kind: str
    recipients: tuple[int, ...]
    body: Any


def seal(letter: Letter, run: str, round_number: int) -> bytes:
    envelope = pb.Envelope(
        run=run,
        round=round_number,
        sender=letter.sender,
        sequence=letter.sequence,
        recipients=letter.recipients,
        **{letter.kind: proto_of(letter.body)},
    )
    return envelope.SerializeToString()


def unseal(envelope: pb.Envelope) -> Letter:
    kind = envelope.WhichOneof("body")
    if kind is None:
        raise ValueError("an envelope with no known body")
    body = _TYPED[kind].of(getattr(envelope, kind)) if kind in _TYPED else getattr(envelope, kind)
    return Letter(envelope.sender, envelope.sequence, kind, tuple(envelope.recipients), body)
