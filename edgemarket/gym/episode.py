"""One run of the control loop, which stops wherever the stations' candidates need scores."""

from dataclasses import replace

from edgemarket.arrays import Floats
from edgemarket.briefing.policy import ENVIRONMENT
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.loop import ControlLoop, advance
from edgemarket.gym.rewards import RewardedReplay, StepOutcome
from edgemarket.kernels.forecast.observations import Observations
from edgemarket.results.figures import Figures, PolicyRun
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario


class Episode:
    """Its arrays have a row for each station, with or without a cache."""

    observations: Observations  # Stations x candidates x features. The last step leaves them as they were.

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._world = scenario, RewardedReplay(scenario, ENVIRONMENT)
        self._records: list[Record] = []
        self.figures: Figures | None = None  # As `compare` gives them, once it is over.
        with deploy(scenario, LOCAL) as deployment:  # Local hosts hold nothing that needs closing.
            control = ControlLoop(scenario, ENVIRONMENT, deployment, Checkpoints(None, ""), with_bound=False)
        self._loop = control.after(None)
        self._advance(None)

    def step(self, scores: Floats) -> StepOutcome:
        """`scores` is stations x candidates."""
        self._advance(scores)
        return self._world.outcome

    def _advance(self, scores: Floats | None) -> None:
        scenario, world = self._scenario, self._world
        work = advance(self._loop, world, scores)
        while isinstance(work, Record):
            world.carry_out(work)
            self._records.append(replace(work, snapshots={}))
            if len(self._records) == scenario.epochs:
                run = PolicyRun(
                    scenario, ENVIRONMENT.name, self._records, world.replay(), None, world.new_bytes
                )
                self.figures = run.overall()
                return
            work = advance(self._loop, world)
        self.observations = work.features
