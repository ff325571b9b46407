"""A whole scenario's keys: those at its top, and its sections."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from edgemarket import limits
from edgemarket.delay_models import MODELS
from edgemarket.readers import options
from edgemarket.readers.options import AnyCase, Positive
from edgemarket.scenario.settings.hosts import CoordinatorSettings, Endpoint, FaultSettings
from edgemarket.scenario.settings.inputs import (
    ContentSettings,
    DemandSettings,
    StationSettings,
    TraceSettings,
    WorkloadSettings,
)
from edgemarket.scenario.settings.live import LiveSettings
from edgemarket.scenario.settings.models import (
    ClusterSettings,
    CodedSettings,
    FlowSettings,
    LinkSettings,
    OverlapSettings,
    QueueSettings,
)
from edgemarket.scenario.settings.parties import Parties, SharingSettings
from edgemarket.scenario.settings.policies import (
    EnergySettings,
    MarketSettings,
    PlacementSettings,
    ReactiveSettings,
    SizingSettings,
)
from edgemarket.scenario.settings.values import policy_names

_USUAL_STEP_S, _FEWEST_STEPS = 300, 4
TABLE = "table"  # The policy that holds what `placement.file` lists.
KEYS_OF_NO_RESULT = ("large_tables", "memory_gb")

# A key's choices come from the table of models, which a type checker cannot follow.
if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[tuple(MODELS)]


class Settings(Parties):
    """A scenario describes one experiment: the network, its traffic, the parties and the policy.

    It is a TOML file, a run's `scenario.json`, or built in: `demo`, `metro`, `city`, the tasks `steady`, `news` and
    `commuters`, or the papers' `hu2016`, `qu2018`, `sun2016`, `zhou2017` and `zhang2018`. If you give a built-in
    scenario your own tables, it drops the parties, block size, district size and epochs that described its own.

    Set a key in the file, or with `--set stations.count=20`. Paths are relative to the file, or after `--set` to the
    current folder.

    ```toml
    epochs = 2

    [providers."*"]
    value_of_time = 2

    [operators.operator-1]
    reserve_price = 10
    ```

    A key that you set to no effect gets a warning; a limit that is merely never reached does not. Warnings go to
    standard error (in Python, the logger `edgemarket`) before the run, and head the result's assumptions. A sweep
    warns at its end, of keys that no case read.
    """

    model: Annotated[ModelName, AnyCase] = "flow"
    """The delay model, which turns demand and a placement into delay."""
    policy: Annotated[str, AnyCase] | None = None
    """What decides the caches' contents: a built-in policy or your own `module:Class`. Default: `table` with
    `placement.file`; else `market` (flow), `auction` (overlap), `hgc` (queue), `cluster` or `coded`.
    """
    epochs: Annotated[int, Field(ge=1, le=limits.EPOCHS)] | None = None
    """How many epochs to run, never past the end of a trace or a timed demand table. Default: that input's whole
    length, or else 1.
    """
    epoch_s: Positive = 3600
    """The length of an epoch: the time from one plan to the next."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The random seed of everything that is generated."""
    baselines: bool = True
    """Also run the policies `none` and `popular`, for comparison."""
    keep_row_order: bool | None = None
    """With false, tables are sorted first, so their row order changes no result. Default: false with a demand table,
    else true.
    """
    memory_gb: Positive | None = None
    """A run that needs more memory is refused at the start. Default: the free memory."""
    large_tables: Annotated[Literal["parquet", "csv"], AnyCase] = "parquet"
    """The file format of result tables with over a million rows."""

    stations: StationSettings = StationSettings()
    contents: ContentSettings = ContentSettings()
    demand: DemandSettings = DemandSettings()
    trace: TraceSettings = TraceSettings()
    workload: WorkloadSettings = WorkloadSettings()
    movement: options.TimedOptions = options.TimedOptions()
    """A table of user, time and place, for the `mobility` workload."""
    reactive: ReactiveSettings = ReactiveSettings()
    live: LiveSettings = LiveSettings()

    flow: FlowSettings = FlowSettings()
    links: LinkSettings = LinkSettings()
    overlap: OverlapSettings = OverlapSettings()
    queue: QueueSettings = QueueSettings()
    cluster: ClusterSettings = ClusterSettings()
    coded: CodedSettings = CodedSettings()

    market: MarketSettings = MarketSettings()
    placement: PlacementSettings = PlacementSettings()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    sharing: SharingSettings = SharingSettings()
    sizing: SizingSettings = SizingSettings()
    energy: EnergySettings = EnergySettings()
    faults: FaultSettings = FaultSettings()
    endpoints: dict[str, Endpoint] = {}

    @model_validator(mode="after")
    def _not_too_many_steps(self) -> Self:
        if self.epoch_s / (self.trace.step_s or math.inf) > limits.STEPS:
            raise ValueError(f"trace.step_s cuts an epoch into more than the limit of {limits.STEPS:,} steps")
        return self

    @property
    def workload_kind(self) -> str | None:
        """A table of movement needs no other key."""
        return self.workload.kind or ("mobility" if self.movement.file else None)

    @property
    def steps(self) -> int:
        """In an epoch."""
        if self.trace.step_s:
            return math.ceil(round(self.epoch_s / self.trace.step_s, 9)) or 1
        return min(max(math.ceil(self.epoch_s / _USUAL_STEP_S), _FEWEST_STEPS), limits.STEPS)

    @property
    def step_s(self) -> float:
        return self.epoch_s / self.steps

    @property
    def half_life_steps(self) -> float | None:
        """None if it is to be learned."""
        epochs = self.trace.if_set("half_life_epochs")
        return epochs and epochs * self.steps

    def class_names(self) -> list[str]:
        return [*super().class_names(), *policy_names(self.policy or "")]
