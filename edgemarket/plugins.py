"""Users' own classes, named as `module:Class`."""

import importlib
import json
import sys
from collections.abc import Callable, Mapping
from functools import cache
from types import ModuleType
from typing import Any

from edgemarket.errors import InputError, suggest
from edgemarket.wire import typed_pb2 as pb

_MAIN_MODULE_ADVICE = " A class from a notebook or a script needs the local runtime, or a module of its own."


def module_of(name: str) -> str | None:
    """The module in `module:Class`. None if the name is that of a built-in."""
    module, colon, _ = name.partition(":")
    return module if colon else None


def is_class_name(name: str) -> bool:
    return module_of(name) is not None


def message(name: str, options: Mapping[str, Any], module_sources: Mapping[str, str]) -> pb.Plugin:
    """All that a host needs to `create` it."""
    source = module_sources.get(module_of(name) or "", "")
    return pb.Plugin(name=name, options_json=json.dumps(options), source=source)


def create(
    plugin: pb.Plugin, method: str, built_in: Mapping[str, Callable[..., Any]], state: Any = None
) -> Any:
    """An instance of the named class, which must have `method`: one name, or several joined by " or "."""
    name = plugin.name
    if name not in built_in and not is_class_name(name):
        raise InputError(
            f"'{name}' is not one of {', '.join(built_in)} or module:Class.{suggest(name, built_in)}"
        )
    module, _, attribute = name.partition(":")
    options = json.loads(plugin.options_json or "{}")
    try:
        factory = built_in.get(name) or getattr(_module(module, plugin.source), attribute)
    except (Exception, SystemExit) as error:
        advice = _MAIN_MODULE_ADVICE if module == "__main__" else ""
        raise InputError(f"'{name}' cannot be loaded: {describe(error)}.{advice}") from None
    try:
        instance = factory(**options)
    except (Exception, SystemExit) as error:
        raise InputError(f"'{name}' cannot be created with options = {options}: {describe(error)}") from None
    methods = method.split(" or ")
    if not any(callable(getattr(instance, one, None)) for one in methods):
        raise InputError(f"'{name}' has no method {' or '.join(map(repr, methods))}.")
    if state is not None:
        instance.state = state
    return instance


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def saved_state(instance: object) -> Any:
    """The `state` attribute, if any, as it will be after a checkpoint."""
    return json.loads(json.dumps(getattr(instance, "state", None), default=_plain))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy numbers and arrays.
        return value.tolist()
    raise TypeError(f"`state` may hold only what JSON can, not {type(value).__name__}")


@cache
def _module(name: str, source: str) -> ModuleType:
    if not source:
        return importlib.import_module(name)
    # A private name, so that a user's `random.py` shadows nothing.
    module = ModuleType(f"_edgemarket_plugin_{name}")
    sys.modules[module.__name__] = module
    exec(compile(source, f"{name}.py", "exec"), module.__dict__)
    return module
