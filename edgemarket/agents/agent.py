"""What all agents have in common."""

from google.protobuf.message import Message

from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import COORDINATOR, index_of
from edgemarket.wire.mail import KIND, Letter, Post

_HANDLER = {kind: f"on_{kind}" for kind in KIND.values()}


class Refusal(Exception):
    """Raised by a handler, before it changes anything, when the message is its sender's mistake."""


class Agent:
    """A deterministic state machine. A message of kind `load_report` is read by the method `on_load_report`."""

    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        self.address = setup.address
        self.index = index_of(setup.address)
        self._outbox: list[Post] = []

    def step(self, inbox: list[Letter]) -> list[Post]:
        """Read one round's letters, which are sorted by sender, and return what to send."""
        for sender, _, kind, _, body in inbox:
            try:
                getattr(self, _HANDLER[kind], self._unexpected)(sender, body)
            except Refusal as refusal:
                self.report(pb.Incident(agent=sender, cause=f"its {kind} was refused: {refusal}"))
        self.end_round()
        outbox = self._outbox
        self._outbox = []
        return outbox

    def end_round(self) -> None:
        """Act on what the round's letters add up to."""

    def send(self, recipients: tuple[int, ...], body: Message) -> None:
        if recipients:
            self._outbox.append(Post(recipients, body))

    def report(self, body: Message) -> None:
        self.send((COORDINATOR,), body)

    def _unexpected(self, sender: int, body: Message) -> None:
        raise Refusal("this agent does not take such messages")
