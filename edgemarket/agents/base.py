"""What all agents have in common, and how one is made from its setup."""

from collections.abc import Callable
from functools import cache
from typing import Any

from edgemarket.delay_models import load
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import COORDINATOR, Letter, Post, new_tuple, role_of
from edgemarket.wire.order import LAST, ORDER

# Methods, each with the place of its part, or -1 for the agent's own.
Handlers = tuple[tuple[int, Callable[[Any, int, Any], None]], ...]
_CLASSES = {
    "station": "agents.station.agent:Station",
    "operator": "agents.operator.agent:Operator",
    "provider": "agents.provider:Provider",
    "principal": "agents.delegates:OperatorPrincipal",
}


class Refusal(Exception):
    """Raised by a handler, before it changes anything, when the message is its sender's mistake."""


class Outbox:
    """What an agent and its parts have written this round, or have yet to write."""

    def __init__(self) -> None:
        self.posts: list[Post] = []
        self.later: list[Callable[[], None]] = []  # Done once, after the round's last letter.

    def send(self, recipients: tuple[int, ...], body: Body) -> None:
        if recipients:
            self.posts.append(new_tuple(Post, (recipients, body)))

    def report(self, body: Body) -> None:
        self.posts.append(new_tuple(Post, ((COORDINATOR,), body)))

    def blame(self, address: int, cause: str) -> None:
        self.report(pb.Incident(agent=address, cause=cause))


class Agent:
    """A deterministic state machine.

    A message of kind `load_report` is read by each method `on_load_report`: its parts' in turn, then the agent's own.
    """

    def __init__(self, address: int) -> None:
        self.address = address
        self.outbox = Outbox()
        self._parts: tuple[object, ...] = ()
        self._readable = _readable(role_of(address), (type(self),))
        self._handlers: dict[str, Handlers] = {}  # For the kinds read so far in this conversation.

    def fit(self, *parts: object) -> None:
        self._parts = parts
        self._readable = _readable(role_of(self.address), (*map(type, parts), type(self)))

    def step(self, inbox: list[Letter]) -> list[Post]:
        """Read one round's letters, which are sorted by sender, and return what to send."""
        known, outbox = self._handlers, self.outbox
        for sender, _, kind, _, body in inbox:
            try:
                for place, handle in known[kind] if kind in known else self._admit(kind):
                    handle(self if place < 0 else self._parts[place], sender, body)
            except Refusal as refusal:
                outbox.blame(sender, f"its {kind} was refused: {refusal}")
        if outbox.later:
            actions = outbox.later.copy()
            outbox.later.clear()
            for act in actions:
                act()
        posts, outbox.posts = outbox.posts, []
        return posts

    def _admit(self, kind: str) -> Handlers:
        after, handlers = self._readable.get(kind, (None, ()))
        if after and self._handlers.keys().isdisjoint(after.split(" or ")):
            raise Refusal(f"it came before any {after}")
        if not handlers:
            raise Refusal("this agent does not take such messages")
        self._handlers[kind] = handlers
        if kind == LAST:
            self._handlers.clear()
        return handlers


@cache  # Thousands of stations share one table. Bound methods for each would slow a city down.
def _readable(role: int, classes: tuple[type, ...]) -> dict[str, tuple[str | None, Handlers]]:
    readers = [*enumerate(classes[:-1]), (-1, classes[-1])]

    def handlers(name: str) -> Handlers:
        return tuple((place, getattr(reader, name)) for place, reader in readers if hasattr(reader, name))

    return {kind: (step.after, handlers(f"on_{kind}")) for kind, step in ORDER[role].items()}


def create_agent(setup: pb.AgentSetup) -> Agent:
    """Each role is imported only when needed, so that a host loads no other's code."""
    role = "principal" if setup.proto.operator.shards else str(setup.proto.WhichOneof("role"))
    agent: Agent = load(_CLASSES[role])(setup)
    return agent
