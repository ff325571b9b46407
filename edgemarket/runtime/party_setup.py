"""From a party's settings to its setup message."""

import json
from collections.abc import Mapping

from pydantic import JsonValue

from edgemarket.scenario.settings import OperatorSettings, ProviderSettings
from edgemarket.wire import setup_pb2

PUBLIC_TERMS = {"lease_share", "replacement_fee"}  # Stations and the coordinator need these too.


def plugin(
    name: str, options: Mapping[str, JsonValue], module_sources: Mapping[str, str]
) -> setup_pb2.Plugin:
    source = module_sources.get(name.partition(":")[0], "") if ":" in name else ""
    return setup_pb2.Plugin(name=name, options_json=json.dumps(options), source=source)


def apply_settings(
    setup: setup_pb2.ProviderSetup | setup_pb2.OperatorSetup,
    settings: ProviderSettings | OperatorSettings,
    module_sources: Mapping[str, str],
    only_given: bool = False,
) -> None:
    values = settings.model_dump(
        exclude={"lease_share", "options"}, exclude_unset=only_given, exclude_none=True
    )
    if values.pop("strategy", None):
        setup.strategy.CopyFrom(plugin(settings.strategy, settings.options, module_sources))
    for key, value in values.items():
        setattr(setup, key, value)
