"""The logs of web servers and proxies."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from edgemarket.readers.formats.delimited import has_data, split_at_spaces
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Row, Rows

_FIELDS = re.compile(r"#fields(?::|\t)\s*(\S.*)", re.IGNORECASE)
_DATE = re.compile(r"#date:\s*(\S+)", re.IGNORECASE)


# As RFC 3164 or RFC 5424 puts it before a program's own line.
_SYSLOG = re.compile(
    r"(?:<\d+>)?(?:(?:[A-Z][a-z]{2} +\d+ [\d:.]{8,}|\d{4}-\d\d-\d\dT\S+) (?:\S+ )?)?[\w./-]+(?:\[\d+\]:|:) +"
    r"|<\d+>1 (?:\S+ ){5}(?:-|\[.*?\]) "
)
_QUOTED = r'"((?:[^"\\]|\\.)*)"?'
_HOST_NAME = re.compile(r"[\w-]+(\.[\w-]+)*\.[A-Za-z]{2,}(:\d+)?")


class _LineFormat(NamedTuple):
    name: str
    line: re.Pattern[str]
    fields: str
    roles: dict[str, int]
    # No cells for a line that is in the format but is no request.
    cells: Callable[[re.Match[str]], list[str]] = lambda found: list(found.groups())
    chatter: re.Pattern[str] | None = None  # What else the server writes to the same log.


def _target(request: str) -> str:
    words = request.split() or ["-"]
    return words[min(1, len(words) - 1)]


def _common_cells(found: re.Match[str]) -> list[str]:
    server, host, date, request, status, size = found.groups("")
    return [host, date, _target(request), status, size, server]


def _haproxy_cells(found: re.Match[str]) -> list[str]:
    """The first header that it captures is by custom the host."""
    client, date, status, size, header, request = found.groups("")
    server = header if _HOST_NAME.fullmatch(header) else ""
    return [] if request.startswith("<") else [client, date, _target(request), status, size, server]


def _balancer_cells(found: re.Match[str]) -> list[str]:
    time, client, status, size, request = found.groups()
    url = re.sub(r"^\w+://([^/]*?)(:80|:443)?/", r"\1/", _target(request))
    server, slash, path = url.partition("/")
    return [client, time, slash + path, status, size, server] if slash else []


def _bucket_cells(found: re.Match[str]) -> list[str]:
    bucket, date, client, key, status, size = found.groups()
    return [] if key == "-" else [client, date, f"/{key}", status, size, bucket]


_WEB = {"client": 0, "time": 1, "content": 2, "size_bytes": 4, "server": 5}
_LINE_FORMATS = (
    _LineFormat(
        "HAProxy's HTTP log",
        re.compile(
            r"(\S+):\d+ \[([^\]]{1,80})\] \S+ \S+ [-+\d/]+ (-?\d+) \+?(\d+) \S+ \S+ \S+ [\d/+]+ [\d/]+ "
            rf"(?:\{{([^|}}]*)[^}}]*\}} )?(?:\{{[^}}]*\}} )?{_QUOTED}"
        ),
        "client date request status bytes captured",
        _WEB,
        _haproxy_cells,
        re.compile(
            r"(Proxy|Server|Stopping|Pausing|Health|Connect|backend|proxy) |\[[A-Z]+\]|\S+:\d+ \[[^\]]+\] \S+: "
        ),
    ),
    _LineFormat(
        "an AWS load balancer's log",
        re.compile(
            r"(?:[a-z\d]+ )?(\d{4}-\d\d-\d\dT\S+) \S+ (\S+):\d+ \S+ (?:-?[\d.]+ ){3}(\d+|-) \S+ \d+ (\d+) "
            + _QUOTED
        ),
        "client time request status sent_bytes domain",
        _WEB,
        _balancer_cells,
    ),
    _LineFormat(
        "an S3 access log",
        re.compile(
            r'\w{20,} (\S+) \[([^\]]{1,80})\] (\S+) \S+ \S+ [A-Z0-9_]+\.\S+ (\S+) (?:"[^"]*"|-) (\d{3}|-) \S+ (\d+|-)'
        ),
        "client date key status bytes bucket",
        _WEB,
        _bucket_cells,
    ),
    _LineFormat(
        "Common or Combined Log Format",
        re.compile(
            r"(?:(\S+) (?=\d+\.\d+\.\d+\.\d+ |[\da-f]*:[\da-f:]+ ))?"  # The name of a virtual host may come first.
            r'(\S+) \S+ .{0,200}?\[([^\]]{1,80})\] "((?:[^"\\]|\\.|"(?! \d{3} ))*)" (\d{3}|-) (\d+|-)'
        ),
        "host date request status bytes vhost",
        _WEB,
        _common_cells,
    ),
    _LineFormat(
        "Squid's log format",
        re.compile(r"(\d+(?:\.\d+)?) +(-?\d+) +(\S+) +(\w+/-?\d+) +(\d+) +(\S+) +(\S+)"),
        "time elapsed client result bytes method url",
        {"time": 0, "client": 2, "size_bytes": 4, "content": 6},
    ),
)


def read_log(sample: list[str], rest: Iterator[str], reading: Reading) -> Rows | None:
    """None if it is no log that we know."""
    lines = enumerate(chain(sample, rest), 1)
    if declared := next(filter(None, map(_FIELDS.match, sample)), None):
        reading.form, reading.likely_decimal = "W3C extended log format", "."
        names = declared[1].split()
        dated = "date" not in names and "time" in names and any(map(_DATE.match, sample))
        names += ["date"] * dated
        return Rows(_w3c_rows(lines, names), names)
    filled = [_message(line) for line in sample if has_data(line)]
    for form in _LINE_FORMATS:
        requests = [line for line in filled if not (form.chatter and form.chatter.match(line))]
        matches = [*filter(None, map(form.line.match, requests))]
        if len(matches) > len(requests) / 2:
            reading.form, reading.likely_decimal = form.name, "."
            has_servers = "server" in form.roles and any(any(form.cells(one)[-1:]) for one in matches)
            width = len(form.fields.split()) - ("server" in form.roles and not has_servers)
            roles = {role: place for role, place in form.roles.items() if place < width}
            return Rows(_matched_rows(lines, form, width, reading), form.fields.split()[:width], roles)
    return None


def _message(line: str) -> str:
    line = line.strip().replace("\t", " ")
    return line[found.end() :] if (found := _SYSLOG.match(line)) else line


def _matched_rows(
    lines: Iterator[tuple[int, str]], form: _LineFormat, width: int, reading: Reading
) -> Iterator[Row]:
    others = 0
    for number, line in lines:
        if not has_data(line):
            continue
        found = form.line.match(message := _message(line))
        if found and (cells := form.cells(found)):
            yield number, cells[:width]
        elif found or (form.chatter and form.chatter.match(message)):
            others += 1
        else:
            yield number, "not in the log format"
    if others:
        reading.note(f"the lines that are no request for a content, {others:,} of them, were passed over")


def _w3c_rows(lines: Iterator[tuple[int, str]], names: list[str]) -> Iterator[Row]:
    """A server declares its fields again whenever it starts, and they may have changed."""
    current, date = names, ""
    for number, line in lines:
        line = line.strip()
        if line.startswith("#"):
            current = declared[1].split() if (declared := _FIELDS.match(line)) else current
            date = dated[1] if (dated := _DATE.match(line)) else date
        elif line:
            cells = line.split("\t") if "\t" in line else split_at_spaces(line)
            if len(cells) != len(current):
                yield number, f"{len(cells)} fields where {len(current)} were declared"
            elif current == names:
                yield number, cells
            else:
                by_name = {"date": date} | dict(zip(current, cells, strict=True))
                yield number, [by_name.get(name, "") for name in names]
