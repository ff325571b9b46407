"""The keys of a scenario, with their defaults, ranges and meanings.

The docstrings of these models and their fields are the manual's reference. After a change, run docs/generate.py.
"""

from edgemarket.scenario.settings.hosts import CoordinatorSettings, Endpoint, FaultSettings, Outage
from edgemarket.scenario.settings.inputs import (
    LEARNED_KEYS,
    ContentSettings,
    DemandSettings,
    StationSettings,
    TraceSettings,
    WorkloadSettings,
)
from edgemarket.scenario.settings.live import HttpSettings, LiveSettings
from edgemarket.scenario.settings.models import (
    ClusterSettings,
    CodedSettings,
    FlowSettings,
    LinkSettings,
    OverlapSettings,
    QueueSettings,
)
from edgemarket.scenario.settings.parties import (
    COINS,
    EVERYONE,
    PUBLIC_TERMS,
    MoneySettings,
    OperatorSettings,
    Parties,
    PostedRates,
    ProviderSettings,
    SharingSettings,
    party_keys,
)
from edgemarket.scenario.settings.policies import (
    EnergySettings,
    MarketSettings,
    PlacementSettings,
    ReactiveSettings,
    SizingSettings,
)
from edgemarket.scenario.settings.root import KEYS_OF_NO_RESULT, TABLE, Settings
from edgemarket.scenario.settings.values import policy_names

__all__ = [
    "COINS",
    "EVERYONE",
    "KEYS_OF_NO_RESULT",
    "LEARNED_KEYS",
    "PUBLIC_TERMS",
    "TABLE",
    "ClusterSettings",
    "CodedSettings",
    "ContentSettings",
    "CoordinatorSettings",
    "DemandSettings",
    "Endpoint",
    "EnergySettings",
    "FaultSettings",
    "FlowSettings",
    "HttpSettings",
    "LinkSettings",
    "LiveSettings",
    "MarketSettings",
    "MoneySettings",
    "OperatorSettings",
    "Outage",
    "OverlapSettings",
    "Parties",
    "PlacementSettings",
    "PostedRates",
    "ProviderSettings",
    "QueueSettings",
    "ReactiveSettings",
    "Settings",
    "SharingSettings",
    "SizingSettings",
    "StationSettings",
    "TraceSettings",
    "WorkloadSettings",
    "party_keys",
    "policy_names",
]
