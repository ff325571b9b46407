"""A station. Its parts are built anew from each epoch's demand, so only its memory lasts, and that is its snapshot."""

from collections.abc import Callable

from edgemarket.agents import plugins
from edgemarket.agents.agent import Agent
from edgemarket.agents.stations.site import Site
from edgemarket.delay_models import MODELS, load
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2


class Station(Agent):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup.address)
        # A host that lacks the user's class should refuse the run, not cache nothing.
        if setup.station.HasField("policy"):
            plugins.create(setup.station.policy, "score", {})
        model = MODELS[str(setup.station.WhichOneof("model"))]
        self._build: Callable[[Site], tuple[object, ...]] = load(model.station)
        self._setup, self._memory = setup, setup_pb2.StationState.FromString(setup.snapshot)
        self._catalogue, self._tastes = pb.Catalogue(), pb.Tastes()

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._catalogue = catalogue

    def on_tastes(self, sender: int, tastes: pb.Tastes) -> None:
        self._tastes = tastes

    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        news = self._catalogue, self._tastes, demand
        self.fit(*self._build(Site(self._setup, self._memory, self.outbox, news)))

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self.outbox.report(pb.Snapshot(state=self._memory.SerializeToString(deterministic=True)))
