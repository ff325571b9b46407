"""A party's own file: which agents it hosts, and the settings that it tells nobody."""

from dataclasses import dataclass, field
from pathlib import Path

from edgemarket.agents import plugins, strategies
from edgemarket.errors import InputError
from edgemarket.readers.documents import read_toml, validate
from edgemarket.runtime.party_setup import PUBLIC_TERMS, apply_settings, plugin
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.settings import OperatorSettings, Parties, ProviderSettings
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import name_matches


class PartyFile(Parties):
    agents: list[str] = []


@dataclass(frozen=True)
class Party:
    agents: list[str]  # Patterns of names.
    private: dict[str, ProviderSettings | OperatorSettings] = field(default_factory=dict)  # By agent's name.
    module_sources: dict[str, str] = field(default_factory=dict)
    runs_callers_code: bool = False

    def adopt(self, setup: setup_pb2.AgentSetup) -> None:
        """Lay the private settings over the caller's. Raises `PermissionError` for what is not this party's to run."""
        if not any(name_matches(setup.name, pattern) for pattern in self.agents):
            raise PermissionError(f"{setup.name} is not this party's agent")
        role = setup.provider if setup.HasField("provider") else setup.operator
        private = self.private.get(setup.name)
        replaced = private is not None and "strategy" in private.model_fields_set
        named = [setup.station.policy.name, "" if replaced else role.strategy.name]
        if not self.runs_callers_code and ":" in "".join(named):
            raise PermissionError(f"{setup.name} runs only the classes that its own party names")
        if private:
            apply_settings(role, private, self.module_sources, only_given=True)


def read_party(path: Path | None, agents: list[str]) -> Party:
    """With no agents named, it hosts those that it has settings for, or failing that any."""
    own = validate(PartyFile, read_toml(path) if path else {}, str(path))
    private: dict[str, ProviderSettings | OperatorSettings] = {}
    sources = module_sources(own.class_names(), path.parent if path else Path.cwd())
    for role, tables, method, built_in in (
        ("provider", own.providers, "bid", strategies.BIDDING),
        ("operator", own.operators, "reserve", strategies.RESERVING),
    ):
        for name, settings in tables.items():
            if public := PUBLIC_TERMS & settings.model_fields_set:
                raise InputError(f"{path}: {min(public)} is a public term, so it belongs in the scenario.")
            plugins.create(plugin(settings.strategy, settings.options, sources), method, built_in)
            private[f"{role}/{name}"] = settings
    return Party([*own.agents, *agents] or list(private) or ["*"], private, sources)
