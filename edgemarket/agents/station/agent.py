"""A station. Its parts are built anew from each epoch's demand. Only what is in its snapshot lasts."""

from collections.abc import Callable

from edgemarket import plugins
from edgemarket.agents.base import Agent, Refusal
from edgemarket.agents.station.learning.learner import Learner
from edgemarket.agents.station.site import Site
from edgemarket.agents.station.state import StationState
from edgemarket.delay_models import MODELS, load
from edgemarket.wire import typed_pb2 as pb

_NO_CATALOGUE, _NO_TASTES, _NOT_ASSIGNED = pb.Catalogue(), pb.Tastes(), (pb.Cuts(), pb.Assignment())


class Station(Agent):
    def __init__(self, setup: pb.AgentSetup) -> None:
        super().__init__(setup.address)
        # A host that lacks the user's class should refuse the run, not cache nothing.
        if setup.station.HasField("policy"):
            plugins.create(setup.station.policy, "score", {})
        model = MODELS[str(setup.station.proto.WhichOneof("model"))]
        self._build: Callable[[Site], tuple[object, ...]] = load(model.station)
        self._setup, self._state = setup, StationState.restored(setup.snapshot)
        self._catalogue, self._tastes, self._assigned = _NO_CATALOGUE, _NO_TASTES, _NOT_ASSIGNED
        self._learner = (
            Learner(setup, self._state, self.outbox) if setup.station.HasField("learning") else None
        )
        self._lasting = (
            (self._learner, self._learner.traffic, self._learner.last_plan) if self._learner else ()
        )
        self.fit(*self._lasting)

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._catalogue = catalogue

    def on_tastes(self, sender: int, tastes: pb.Tastes) -> None:
        self._tastes = tastes

    def on_cuts(self, sender: int, cuts: pb.Cuts) -> None:
        self._assigned = cuts, self._assigned[1]

    def on_assignment(self, sender: int, assignment: pb.Assignment) -> None:
        self._assigned = self._assigned[0], assignment

    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        self._start_epoch(self._tastes, demand, None)

    def on_forecast(self, sender: int, order: pb.Forecast) -> None:
        if not self._learner:
            raise Refusal("this station does not learn")
        self._start_epoch(*self._learner.forecast(self._catalogue), self._learner)

    def _start_epoch(self, tastes: pb.Tastes, demand: pb.Demand, learner: Learner | None) -> None:
        site = Site(
            self._setup, self._state, self.outbox, (self._catalogue, tastes, demand, *self._assigned), learner
        )
        self.fit(*self._lasting, *self._build(site))

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self.outbox.report(pb.Snapshot(state=self._state.snapshot()))
        # The epoch's parts are large, and so are the tables derived from its tastes.
        self.fit(*self._lasting)
        self._catalogue, self._tastes, self._assigned = _NO_CATALOGUE, _NO_TASTES, _NOT_ASSIGNED
