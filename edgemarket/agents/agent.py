"""What all agents have in common."""

from collections.abc import Callable
from typing import Any

from google.protobuf.message import Message

from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import COORDINATOR, role_of
from edgemarket.wire.mail import Letter, Post
from edgemarket.wire.order import LAST, ORDER

Handlers = tuple[Callable[[int, Any], None], ...]


class Refusal(Exception):
    """Raised by a handler, before it changes anything, when the message is its sender's mistake."""


class Outbox:
    """What an agent and its parts have written this round, or have yet to write."""

    def __init__(self) -> None:
        self.posts: list[Post] = []
        self.later: list[
            Callable[[], None]
        ] = []  # To be done once, when the round's letters have all been read.

    def send(self, recipients: tuple[int, ...], body: Message) -> None:
        if recipients:
            self.posts.append(Post(recipients, body))

    def report(self, body: Message) -> None:
        self.posts.append(Post((COORDINATOR,), body))

    def blame(self, address: int, cause: str) -> None:
        self.report(pb.Incident(agent=address, cause=cause))


class Agent:
    """A deterministic state machine.

    A message of kind `load_report` is read by each method `on_load_report`: its parts' in turn, then the agent's own.
    """

    def __init__(self, address: int) -> None:
        self.address = address
        self.outbox = Outbox()
        self.parts: tuple[object, ...] = ()
        self._handlers: dict[str, Handlers] = {}  # For the kinds read so far in this conversation.

    def step(self, inbox: list[Letter]) -> list[Post]:
        """Read one round's letters, which are sorted by sender, and return what to send."""
        known, outbox = self._handlers, self.outbox
        for sender, _, kind, _, body in inbox:
            try:
                for handle in known[kind] if kind in known else self._admit(kind):
                    handle(sender, body)
            except Refusal as refusal:
                outbox.blame(sender, f"its {kind} was refused: {refusal}")
        if outbox.later:
            actions, outbox.later = outbox.later, []
            for act in actions:
                act()
        posts, outbox.posts = outbox.posts, []
        return posts

    def _admit(self, kind: str) -> Handlers:
        step = ORDER[role_of(self.address)].get(kind)
        if step and step.after and step.after not in self._handlers:
            raise Refusal(f"it came before any {step.after}")
        name = f"on_{kind}"
        handlers = tuple([getattr(part, name) for part in (*self.parts, self) if hasattr(part, name)])
        if not (step and handlers):
            raise Refusal("this agent does not take such messages")
        self._handlers[kind] = handlers
        if kind == LAST:
            self._handlers.clear()
        return handlers
