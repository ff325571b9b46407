"""A party: which agents it hosts, the settings that it tells nobody, and what it is told of its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from edgemarket import plugins
from edgemarket.errors import InputError
from edgemarket.scenario.settings import EVERYONE, PUBLIC_TERMS, OperatorSettings, ProviderSettings
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import name_matches


@dataclass(frozen=True)
class Party:
    agents: list[str]  # Patterns of names.
    private: dict[str, ProviderSettings | OperatorSettings] = field(default_factory=dict)  # By agent's name.
    module_sources: dict[str, str] = field(default_factory=dict)
    runs_callers_code: bool = False
    _met: set[str] = field(default_factory=set)  # The names in `private` that some run has had.

    def adopt(self, setups: Sequence[pb.AgentSetup]) -> None:
        """Lay the private settings over the caller's. Raises `PermissionError` for what is not this party's to run."""
        for setup in setups:
            self._adopt(setup)
        self._check_spelling([setup.name for setup in setups])

    def _adopt(self, setup: pb.AgentSetup) -> None:
        if not matches_any(setup.name, self.agents):
            raise PermissionError(f"{setup.name} is not this party's agent")
        if setup.HasField("shard") and not self.runs_callers_code:
            raise PermissionError(f"{setup.name} is a shard, which only the run's own hosts take")
        role = setup.provider if setup.HasField("provider") else setup.operator
        private = self.private.get(setup.name) or self.private.get(everyone_like(setup.name))
        plugged = {"strategy": role.strategy, "bargainer": setup.operator.bargainer}
        replaced = private.model_dump(exclude_unset=True, exclude_none=True) if private else {}
        named = [
            setup.station.policy.name,
            setup.operator.scoring.policy.name,
            *(one.name for key, one in plugged.items() if key not in replaced),
        ]
        if not self.runs_callers_code and any(map(plugins.is_class_name, named)):
            raise PermissionError(f"{setup.name} runs only the classes that its own party names")
        if private:
            apply_settings(role, private, self.module_sources, only_given=True)

    def _check_spelling(self, names: list[str]) -> None:
        """A pattern hides a typo until a run leaves one table unused, and an agent of its role without one."""
        self._met.update(self.private.keys() & names)
        for unused in sorted(self.private.keys() - self._met):
            everyone = everyone_like(unused)
            bare = [name for name in names if everyone_like(name) == everyone and name not in self.private]
            if bare and unused != everyone:
                raise InputError(
                    f"this party has settings for {unused}, which is not among the run's agents here, "
                    f"and none for {bare[0]}. Mend the name, or remove the table."
                )


def matches_any(name: str, patterns: list[str]) -> bool:
    return any(name_matches(name, pattern) for pattern in patterns)


def everyone_like(name: str) -> str:
    return f"{name.partition('/')[0]}/{EVERYONE}"


def apply_settings(
    setup: pb.ProviderSetup | pb.OperatorSetup,
    settings: ProviderSettings | OperatorSettings,
    module_sources: Mapping[str, str],
    only_given: bool = False,
) -> None:
    values = settings.model_dump(
        exclude={*PUBLIC_TERMS - {"replacement_fee"}, "options", "bargainer_options"},
        exclude_unset=only_given,
        exclude_none=True,
    )
    if values.pop("strategy", None):
        setup.strategy.CopyFrom(plugins.message(settings.strategy, settings.options, module_sources))
    if name := values.pop("bargainer", None):
        assert isinstance(setup, pb.OperatorSetup)
        assert isinstance(settings, OperatorSettings)
        setup.bargainer.CopyFrom(plugins.message(name, settings.bargainer_options, module_sources))
    for key, value in values.items():
        setattr(setup, key, value)


class AuditLog:
    """This one keeps nothing."""

    def note(self, event: str) -> None:
        pass

    def book(self, job: str, receipts: dict[str, pb.Receipt]) -> None:
        """One epoch's, by agent. They replace any that the job has for this epoch or a later one."""
