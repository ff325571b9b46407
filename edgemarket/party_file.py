"""The file of `agent serve`: a party's agents, their private settings, and its real caches."""

import re
from pathlib import Path

from edgemarket import plugins
from edgemarket.agents import strategies
from edgemarket.errors import InputError, suggest
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.readers.documents import read_toml, validate
from edgemarket.runtime.party import Party, everyone_like, matches_any
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.settings import PUBLIC_TERMS, OperatorSettings, Parties, ProviderSettings, party_keys


class PartyFile(Parties):
    """The file of `edgemarket agent serve --config`. It also takes `format`, `[money]`, `[providers.NAME]` and
    `[operators.NAME]`, which override the scenario's. `lease_share`, `replacement_fee`, `unsold`, `demand_factor` and
    `bandwidth_mhz` are public, and must stay in the scenario.
    """

    agents: list[str] = []
    """The agents to host. If none is named: those that the file configures, or else any."""
    caches: dict[str, CacheSettings] = {}


def read_party_file(path: Path | None) -> PartyFile:
    return validate(PartyFile, read_toml(path) if path else {}, str(path))


def read_party(path: Path | None, agents: list[str]) -> tuple[Party, dict[str, CacheSettings]]:
    """With no agents named, it hosts those that it has settings for, or failing that any. Caches are by station."""
    own = read_party_file(path)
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
            if isinstance(settings, OperatorSettings) and settings.bargainer:
                own_class = plugins.message(settings.bargainer, settings.bargainer_options, sources)
                plugins.create(own_class, "claim", {})
            private[f"{role}/{name}"] = settings
    hosted = [*own.agents, *agents] or [*private, *own.caches] or ["*"]
    for name in [*private, *own.caches]:
        is_for_all = name == everyone_like(name)
        if not matches_any(name, hosted) and not (
            is_for_all and any(_may_be_like(name, one) for one in hosted)
        ):
            raise InputError(
                f"{path} has settings for {name}, which this server does not host. It hosts {', '.join(hosted)}."
                f"{suggest(name, hosted)}"
            )
    return Party(hosted, private, sources), _checked_caches(own.caches, path or Path())


def _checked_caches(caches: dict[str, CacheSettings], path: Path) -> dict[str, CacheSettings]:
    """Their paths start from the file's folder."""
    found: dict[str, CacheSettings] = {}
    for name, cache in caches.items():
        if not re.fullmatch(r"station/[^*]+/[^*]+", name):
            raise InputError(
                f"{path}: a cache is named as its station, station/OPERATOR/ID, and not '{name}'."
            )
        folder = (path.parent / cache.folder.expanduser()).resolve()
        if folder in (other.folder for other in found.values()):
            raise InputError(f"{path}: two caches cannot share the folder {folder}.")
        # A certificate is often a link, which is moved when it is renewed.
        files = {key: getattr(cache, key) for key in ("cert_file", "key_file")}
        files = {key: (path.parent / file.expanduser()).absolute() for key, file in files.items() if file}
        found[name] = cache.model_copy(update={"folder": folder, **files})
    return found


def _may_be_like(name: str, pattern: str) -> bool:
    """Whether the pattern may take in an agent of this one's role."""
    return pattern.startswith("*") or everyone_like(pattern) == everyone_like(name)
