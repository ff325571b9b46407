"""A party's own file: which agents it hosts, and the settings that it tells nobody."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgemarket import plugins
from edgemarket.agents import strategies
from edgemarket.caches.settings import CacheSettings
from edgemarket.errors import InputError, suggest
from edgemarket.readers.documents import read_toml, validate
from edgemarket.runtime.party_setup import PUBLIC_TERMS, apply_settings
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.settings import EVERYONE, OperatorSettings, Parties, ProviderSettings, party_keys
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import name_matches


class PartyFile(Parties):
    agents: list[str] = []
    caches: dict[str, CacheSettings] = {}


@dataclass(frozen=True)
class Party:
    agents: list[str]  # Patterns of names.
    private: dict[str, ProviderSettings | OperatorSettings] = field(default_factory=dict)  # By agent's name.
    module_sources: dict[str, str] = field(default_factory=dict)
    runs_callers_code: bool = False
    caches: dict[str, CacheSettings] = field(default_factory=dict)  # By station's name.
    _met: set[str] = field(default_factory=set)  # The names in `private` that some run has had.

    def adopt(self, setups: Sequence[setup_pb2.AgentSetup]) -> None:
        """Lay the private settings over the caller's. Raises `PermissionError` for what is not this party's to run."""
        for setup in setups:
            self._adopt(setup)
        self._check_spelling([setup.name for setup in setups])

    def _adopt(self, setup: setup_pb2.AgentSetup) -> None:
        if not _matches(setup.name, self.agents):
            raise PermissionError(f"{setup.name} is not this party's agent")
        role = setup.provider if setup.HasField("provider") else setup.operator
        private = self.private.get(setup.name) or self.private.get(_everyone_like(setup.name))
        replaced = private is not None and "strategy" in private.model_fields_set
        named = [setup.station.policy.name, "" if replaced else role.strategy.name]
        if not self.runs_callers_code and any(map(plugins.is_class_name, named)):
            raise PermissionError(f"{setup.name} runs only the classes that its own party names")
        if private:
            apply_settings(role, private, self.module_sources, only_given=True)

    def _check_spelling(self, names: list[str]) -> None:
        """A pattern hides a typo until a run leaves one table unused, and an agent of its role without one."""
        self._met.update(self.private.keys() & names)
        for unused in sorted(self.private.keys() - self._met):
            everyone = _everyone_like(unused)
            bare = [name for name in names if _everyone_like(name) == everyone and name not in self.private]
            if bare and unused != everyone:
                raise InputError(
                    f"this party has settings for {unused}, which is not among the run's agents here, "
                    f"and none for {bare[0]}. Mend the name, or remove the table."
                )


def _matches(name: str, patterns: list[str]) -> bool:
    return any(name_matches(name, pattern) for pattern in patterns)


def _everyone_like(name: str) -> str:
    return f"{name.partition('/')[0]}/{EVERYONE}"


def read_party(path: Path | None, agents: list[str]) -> Party:
    """With no agents named, it hosts those that it has settings for, or failing that any."""
    own = validate(PartyFile, read_toml(path) if path else {}, str(path))
    private: dict[str, ProviderSettings | OperatorSettings] = {}
    sources = module_sources(own.class_names(), path.parent if path else Path.cwd())
    for role, tables, method, built_in in (
        ("provider", own.providers, "bid", strategies.BIDDING),
        ("operator", own.operators, "reserve", strategies.RESERVING),
    ):
        for name, table in tables.items():
            if public := PUBLIC_TERMS & table.model_fields_set:
                raise InputError(f"{path}: {min(public)} is a public term, so it belongs in the scenario.")
            settings = type(table)(**party_keys(tables, name))
            plugins.create(plugins.message(settings.strategy, settings.options, sources), method, built_in)
            private[f"{role}/{name}"] = settings
    hosted = [*own.agents, *agents] or [*private, *own.caches] or ["*"]
    for name in [*private, *own.caches]:
        is_for_all = name == _everyone_like(name)
        if not _matches(name, hosted) and not (is_for_all and any(_may_be_like(name, one) for one in hosted)):
            raise InputError(
                f"{path} has settings for {name}, which this server does not host. It hosts {', '.join(hosted)}."
                f"{suggest(name, hosted)}"
            )
    return Party(hosted, private, sources, caches=_checked_caches(own.caches, path or Path()))


def _checked_caches(caches: dict[str, CacheSettings], path: Path) -> dict[str, CacheSettings]:
    """Their folders start from the file's."""
    found: dict[str, CacheSettings] = {}
    for name, cache in caches.items():
        if not re.fullmatch(r"station/[^*]+/[^*]+", name):
            raise InputError(
                f"{path}: a cache is named as its station, station/OPERATOR/ID, and not '{name}'."
            )
        folder = (path.parent / cache.folder.expanduser()).resolve()
        if folder in (other.folder for other in found.values()):
            raise InputError(f"{path}: two caches cannot share the folder {folder}.")
        found[name] = cache.model_copy(update={"folder": folder})
    return found


def _may_be_like(name: str, pattern: str) -> bool:
    """Whether the pattern may take in an agent of this one's role."""
    return pattern.startswith("*") or _everyone_like(pattern) == _everyone_like(name)
