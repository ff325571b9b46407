"""`python -m edgemarket.engine.compiling` compiles the kernels of all usual workloads, as part of an installation."""

import sys
from functools import cache

from edgemarket.engine.compiling.pool import compiling_meanwhile
from edgemarket.engine.compiling.signatures import recorded


@cache
def _say_once(doing: str) -> None:
    print(doing, file=sys.stderr, flush=True)


if __name__ == "__main__":
    with compiling_meanwhile([one for signatures in recorded().values() for one in signatures], _say_once):
        pass
