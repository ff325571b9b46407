"""Trial runs kept on disk, each under a hash of all that bears on it and of nothing else.

So talks on other terms find their runs again. The store is only a cache: any trouble with it costs a run.
"""

import hashlib
import os
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from scipy.sparse import csr_array

from edgemarket import plugins
from edgemarket.arrays import MB
from edgemarket.briefing.policy import parse_policy
from edgemarket.briefing.setups import backhaul_s_per_gb
from edgemarket.kernels.market import games
from edgemarket.readers.documents import flattened
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import KEYS_OF_NO_RESULT, LEARNED_KEYS
from edgemarket.studies.negotiation.trials import Trial, TrialResult
from edgemarket.system.storage import state_folder

_MOST_BYTES = 200 * MB
_OF_SELLING = {"lease_share", "reserve_price", "replacement_fee", "unsold", "strategy", "options"}
_OF_A_DEAL = {"area", "sites", "peer_ms", "reach_m", "mast_m", "gap"}
_LEFT_OUT = {"operators", "sharing", "baselines", "live", "money", "energy", "sizing", *KEYS_OF_NO_RESULT}


class TrialStore:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._folder = scenario, state_folder() / "trials"
        self._has_market = parse_policy(scenario).planner == "market"
        self._operators = list(map(scenario.operator_settings, range(len(scenario.stations.operators))))
        providers = map(scenario.provider_settings, range(len(scenario.contents.providers)))
        classes = [str(scenario.settings.policy), *(one.strategy for one in providers)]
        classes += [one.strategy for one in self._operators]
        sources = [scenario.module_sources.get(name) for name in map(plugins.module_of, classes) if name]
        # An installed class, or one in a notebook, could change without a sign.
        self._common = None if None in sources else _digest(_edition(), sources, *self._network())

    def _network(self) -> Iterator[object]:
        scenario, settings = self._scenario, self._scenario.settings
        keys = flattened(settings.model_dump(mode="json", exclude=_LEFT_OUT))
        yield sorted((key, value) for key, value in keys.items() if not key.endswith("file"))
        yield sorted(LEARNED_KEYS & settings.trace.model_fields_set)
        yield [scenario.provider_settings(one) for one in range(len(scenario.contents.providers))]
        yield [(one.demand_factor, one.bandwidth_mhz) for one in self._operators]
        yield from (scenario.stations, scenario.contents, scenario.requests, scenario.traffic)

    def _path(self, trial: Trial) -> Path:
        members = [self._operators[one] for one in games.members(trial.members)]
        terms: list[object] = [one.model_dump(include=_OF_SELLING) for one in members]
        if self._has_market:  # It weighs backhaul in choosing what to cache.
            terms += [(one.backhaul_cost_per_gb, backhaul_s_per_gb(one)) for one in members]
        if len(members) > 1:
            terms.append(self._scenario.settings.sharing.model_dump(include=_OF_A_DEAL))
        return self._folder / f"{_digest(self._common, trial, terms)}.npz"

    def find(self, trial: Trial) -> TrialResult | None:
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            if self._common:
                with (path := self._path(trial)).open("rb") as file, np.load(file) as kept:
                    found = TrialResult._make(kept[name] for name in TrialResult._fields)
                with suppress(OSError):
                    os.utime(path)
                return found
        return None

    def keep(self, trial: Trial, result: TrialResult) -> None:
        if not self._common:
            return
        draft = self._folder / f"{uuid4().hex}.npz"  # Other commands may be writing the same trial.
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            np.savez(draft, **result._asdict())
            draft.replace(self._path(trial))

    def trim(self) -> None:
        """Delete those that were used longest ago, until the rest fit."""
        with suppress(OSError):
            kept_bytes, facts = 0, {path: path.stat() for path in self._folder.glob("*.npz")}
            for path in sorted(facts, key=lambda path: -facts[path].st_mtime):
                if (kept_bytes := kept_bytes + facts[path].st_size) > _MOST_BYTES:
                    path.unlink()


@cache
def _edition() -> str:
    """Of the code, since any change to it may change a run."""
    sources = [
        path.read_text(encoding="utf-8") for path in sorted(Path(plugins.__file__).parent.rglob("*.py"))
    ]
    return _digest(sources, [version(name) for name in ("numpy", "scipy", "numba")])


def _digest(*things: object) -> str:
    digest = hashlib.sha256()
    for thing in things:
        for piece in _pieces(thing):
            digest.update(piece)
    return digest.hexdigest()[:32]


def _pieces(thing: Any) -> Iterator[bytes]:
    if is_dataclass(thing):
        for field in fields(thing):
            yield from _pieces(getattr(thing, field.name))
    elif isinstance(thing, csr_array):
        for part in (thing.indptr, thing.indices, thing.data):
            yield from _pieces(part)
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield from (f"{thing.dtype}{thing.shape}".encode(), thing.tobytes())
    else:
        yield ascii(thing.tolist() if isinstance(thing, np.ndarray) else thing).encode()
