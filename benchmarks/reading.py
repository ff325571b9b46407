"""How the time and memory of reading grow with the rows: each kind of table at two lengths, in a process each.

python -m benchmarks.reading [ROWS [KIND...]]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import edgemarket

CELLS = 1000


def _when(row: int) -> str:
    return time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(1_741_942_800 + row // 20))


def _address(row: int) -> str:
    return f"10.0.{row % 199}.{row % 251}"


def _place(row: int) -> str:
    return f"{46 + row * 0.7548777 % 1 / 2:.6f},{9 + row * 0.5698403 % 1 / 2:.6f}"


# The argument of `load_scenario`, the header, and a row's text from its number and its content's.
KINDS: dict[str, tuple[str, str, Callable[[int, int], str]]] = {
    "sites": ("sites", "id,lat,lon,operator\n", lambda row, _: f"s{row},{_place(row)},op{row % 3}"),
    "contents": ("contents", "id,duration_ms,views\n", lambda row, key: f"v{row},{20_000 + key},{key}"),
    "trace": (
        "trace",
        "time,id,size,user\n",
        lambda row, key: f"{row / 20},k{key},{key + 500},u{row % 9973}",
    ),
    "located": ("trace", "time,content,lat,lon\n", lambda row, key: f"{row / 20},k{key},{_place(row)}"),
    "haproxy": (
        "trace",
        "",
        lambda row, key: (
            f"{_address(row)}:4000 [{_when(row)}.120] in web/a 0/0/1/4/9 200 {key} "
            f'- - ---- 2/1/0/0/0 0/0 "GET /{key} HTTP/1.1"'
        ),
    ),
    "caddy": (
        "trace",
        "",
        lambda row, key: (
            f'{{"ts": {1741942800 + row / 20}, "request": {{"remote_ip": "{_address(row)}", '
            f'"host": "h{key % 2}", "uri": "/{key}"}}, "size": {key}}}'
        ),
    ),
    "users": ("demand", "lat,lon\n", lambda row, _: _place(row)),
    "traffic": ("demand", "hour,cell,mb\n", lambda row, key: f"{row // CELLS},{row % CELLS},{key}"),
    "rates": (
        "demand",
        "station,content,rate_per_s\n",
        lambda row, key: f"{row % CELLS},c{key % 500 + 1},0.001",
    ),
}


def lines(kind: str, rows: int) -> Iterator[str]:
    _, header, line = KINDS[kind]
    yield header
    keys = (rows * np.random.default_rng(0).random(rows) ** 4).astype(int).tolist()
    yield from (f"{line(row, key)}\n" for row, key in enumerate(keys))


def measure(kind: str, warm_up: Path, path: Path) -> tuple[float, float]:
    """The least CPU seconds of three readings, and the process's peak memory in MB."""
    lat, lon = np.array([_place(row).split(",") for row in range(CELLS)], float).T
    tables = {"sites": pd.DataFrame({"id": range(CELLS), "lat": lat, "lon": lon})}
    times_s = []
    for file in (warm_up, path, path, path):
        began_s = time.process_time()
        edgemarket.load_scenario({}, **tables | {KINDS[kind][0]: file})
        times_s.append(time.process_time() - began_s)
    return min(times_s[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main(rows: int, kinds: list[str]) -> None:
    context = multiprocessing.get_context("forkserver")
    with tempfile.TemporaryDirectory() as scratch, context.Pool(1, maxtasksperchild=1) as pool:
        for kind in kinds or KINDS:
            most = min(rows, 500_000) if kind == "sites" else rows
            paths = [Path(scratch, str(count)) for count in (2000, most // 10, most)]
            for path in paths:
                with path.open("w") as file:
                    file.writelines(lines(kind, int(path.name)))
            (short_s, short_mb), (long_s, long_mb) = (
                pool.apply(measure, (kind, paths[0], one)) for one in paths[1:]
            )
            print(
                f"{kind}: {most:,} rows in {long_s:.1f} s and {long_mb:,.0f} MB, which is {long_s / short_s:.1f} and "
                f"{long_mb / short_mb:.1f} times what a tenth of them take",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2_000_000, sys.argv[2:])
