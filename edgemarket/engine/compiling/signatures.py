"""Which kernels each usual workload calls, and with what types.

`make signatures` records this from real runs. It is only a forecast: a kernel that it lacks is compiled when it is
first called, and one that nobody calls is compiled in vain.
"""

import json
import pkgutil
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from numba import types

RECORDED = Path(__file__).with_name("signatures.json")
_PACKAGE = "edgemarket.kernels."


class Signature(NamedTuple):
    kernel: str  # As module:function, within the package of kernels.
    arguments: str  # JSON of their types.

    @classmethod
    def of(cls, kernel: Any, argument_types: Iterable[Any]) -> "Signature":
        return cls(name_of(kernel), json.dumps([_described(one) for one in argument_types]))

    def resolved(self) -> tuple[Any, tuple[Any, ...]]:
        """Numba's dispatcher, and the types to compile it for."""
        return _named(self.kernel), tuple(map(_numba_type, json.loads(self.arguments)))


@cache
def recorded() -> dict[str, list[Signature]]:
    """By workload."""
    by_workload: dict[str, list[Signature]] = {}
    for kernel, workloads, arguments in json.loads(RECORDED.read_bytes()):
        for workload in workloads:
            by_workload.setdefault(workload, []).append(Signature(kernel, json.dumps(arguments)))
    return by_workload


def as_text(by_workload: dict[str, set[Signature]]) -> str:
    """A line for each signature, so that a change is easy to review."""
    lines = []
    for one in sorted(set().union(*by_workload.values())):
        workloads = sorted(name for name, called in by_workload.items() if one in called)
        lines.append(json.dumps([one.kernel, workloads, json.loads(one.arguments)]))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def name_of(named: Any) -> str:
    return f"{named.__module__.removeprefix(_PACKAGE)}:{named.__name__}"


def _named(name: str) -> Any:
    return pkgutil.resolve_name(_PACKAGE + name)


def _described(kind: Any) -> Any:
    match kind:
        case types.Array():
            return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
        case types.BaseNamedTuple():
            return [name_of(kind.instance_class), *map(_described, kind)]
        case types.BaseTuple():
            return ["tuple", *map(_described, kind)]
        case types.ListType():
            return ["list", _described(kind.item_type)]
        case types.DictType():
            return ["dict", _described(kind.key_type), _described(kind.value_type)]
        case types.Omitted():
            return ["omitted", kind.value]
    return str(kind)


def _numba_type(described: Any) -> Any:
    match described.split() if isinstance(described, str) else described:
        case ["tuple", *members]:
            return types.BaseTuple.from_types([*map(_numba_type, members)])
        case ["list", item]:
            return types.ListType(_numba_type(item))
        case ["dict", key, value]:
            return types.DictType(_numba_type(key), _numba_type(value))
        case ["omitted", value]:
            return types.Omitted(value)
        case [name, *members] if ":" in name:
            return types.BaseTuple.from_types([*map(_numba_type, members)], _named(name))
        case [dtype, dimensions, layout, *readonly]:
            return types.Array(_numba_type(dtype), int(dimensions), layout, readonly=bool(readonly))
    return types.boolean if described == "bool" else getattr(types, described)
