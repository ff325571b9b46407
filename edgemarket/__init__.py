"""A distributed controller and market for caches at the edge of mobile networks.

The names here are the whole Python API. They load on first use, so that hosts and `--help` start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edgemarket.agents.station.placement import StationView
    from edgemarket.agents.strategies import Bargaining, Offer, Sales
    from edgemarket.api import compare, gym_env, negotiate, parallel_env, read_result, run, size
    from edgemarket.engine.planners import NetworkView
    from edgemarket.errors import InputError, RunError
    from edgemarket.kernels.market.auction import Clearing, clear_market
    from edgemarket.results.folder import Result
    from edgemarket.scenario.loading import load_scenario
    from edgemarket.scenario.scenario import Scenario
    from edgemarket.worlds.own_rule import RequestView
else:
    _MODULES = {
        "agents.station.placement": ["StationView"],
        "agents.strategies": ["Bargaining", "Offer", "Sales"],
        "api": ["compare", "gym_env", "negotiate", "parallel_env", "read_result", "run", "size"],
        "engine.planners": ["NetworkView"],
        "errors": ["InputError", "RunError"],
        "kernels.market.auction": ["Clearing", "clear_market"],
        "results.folder": ["Result"],
        "scenario.loading": ["load_scenario"],
        "scenario.scenario": ["Scenario"],
        "worlds.own_rule": ["RequestView"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Bargaining",
    "Clearing",
    "InputError",
    "NetworkView",
    "Offer",
    "RequestView",
    "Result",
    "RunError",
    "Sales",
    "Scenario",
    "StationView",
    "clear_market",
    "compare",
    "gym_env",
    "load_scenario",
    "negotiate",
    "parallel_env",
    "read_result",
    "run",
    "size",
]
