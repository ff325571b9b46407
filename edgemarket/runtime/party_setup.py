"""From a party's settings to its setup message."""

from collections.abc import Mapping

from edgemarket import plugins
from edgemarket.scenario.settings import OperatorSettings, ProviderSettings
from edgemarket.wire import typed_pb2 as pb


def apply_settings(
    setup: pb.ProviderSetup | pb.OperatorSetup,
    settings: ProviderSettings | OperatorSettings,
    module_sources: Mapping[str, str],
    only_given: bool = False,
) -> None:
    values = settings.model_dump(
        exclude={"lease_share", "options"}, exclude_unset=only_given, exclude_none=True
    )
    if values.pop("strategy", None):
        setup.strategy.CopyFrom(plugins.message(settings.strategy, settings.options, module_sources))
    for key, value in values.items():
        setattr(setup, key, value)
