"""CSV and its relatives, down to a list of keys."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.cells.numbers import decimal_mark
from edgemarket.readers.fields import NAME_LIKE, Field, Kind, fields_of, is_key, is_moment, kind_of
from edgemarket.readers.header import named_header
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Cells, Row, Rows, sound, usual_width

SAMPLE_LINES = 200
_WHOLE = "\n"  # As a separator, it leaves each line in one piece.
_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", "::": "double-colon", " ": "space"}
_BY_WORD = {"none": _WHOLE, "\\t": "\t"} | {name: mark for mark, name in _NAMES.items()}
_SURER_FIRST = ("\t", "::", "|", ";", ",", " ")
_SPACED_FIELD = re.compile(
    r'"((?:[^"\\]|\\.){0,10000})"(?!\S)|(\[[^\[\]]{0,100}\](?!\S)|\{[^{}]{0,2000}\}(?!\S)|\S+)'
)
# A comment has words. "#1" is a key, and "#REF!" a spreadsheet's error.
_COMMENT = re.compile(r"#(?!\d|N/A|[A-Z/0]+[!?])\S*\s+\S|% |sep=.\s*$")
_TIME_WITHIN = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8}|(?<![\w-])\d{10,19}(?![\w-])")
_LINES_A_ROW = 20

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def has_data(line: str) -> bool:
    return bool(line.strip()) and not _COMMENT.match(line)


def read_delimited(sample: list[str], rest: Iterator[str], reading: Reading) -> Rows:
    lines: Iterator[str] = chain(sample, rest)
    reading.keys_used.add("separator")
    given = _BY_WORD.get(reading.options.separator or "", reading.options.separator)
    separator = _separator_of_header(sample, [given] if given else list(_NAMES), reading)
    if separator is None:
        if not reading.options.header:
            lines = (line if has_data(line) else "" for line in lines)
        sample = [line for line in sample if has_data(line)]
        separator = given or _likeliest_separator(sample, reading)
    if separator == _WHOLE:
        reading.form = "one key a line"
        return Rows(split_rows(lines, _WHOLE, reading.place) if given else _keys(lines, sample, reading))
    reading.form = f"{_NAMES.get(separator, repr(separator))}-separated text"
    cells = (cell[:60] for row in _sample_rows(sample, separator, reading) for cell in row[:100])
    reading.likely_decimal = decimal_mark(cells) or {",": ".", ";": ".,"}.get(separator, "")
    return Rows(split_rows(lines, separator, reading.place), ends_in_words=separator == " ")


def split_at_spaces(line: str) -> list[str]:
    """What is in quotes, square brackets or braces stays together."""
    if '"' not in line and "[" not in line and "{" not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line)]


def split_rows(lines: Iterable[str], separator: str, place: str) -> Iterator[Row]:
    """The rows that are not blank."""
    numbered = ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())
    if separator == " ":  # A header may be written as a comment.
        return ((number, split_at_spaces(line.removeprefix("# "))) for number, line in numbered)
    if len(separator) > 1 or separator in '\r\n"':
        return ((number, line.split(separator)) for number, line in numbered)
    return _csv_rows(lines, separator, place)


def _csv_rows(lines: Iterable[str], separator: str, place: str) -> Iterator[Row]:
    # Spaces may follow a closing quote, so the strict dialect is too strict.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            more_lines = reader.line_num - line
            if more_lines > _LINES_A_ROW or (
                more_lines and row[-1].endswith("\n") and row[-1].count("\n") > 1
            ):
                yield line, "a field runs on over many lines; is a quote left open?"
            elif "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place}, line {line}: {error}. Is a quote left open?") from None


def _sample_rows(sample: list[str], separator: str, reading: Reading) -> list[Cells]:
    return [cells for _, cells in sound(list(split_rows(sample, separator, reading.place)))]


def _separator_of_header(sample: list[str], separators: list[str], reading: Reading) -> str | None:
    """The one under which some row names the most columns, if it names enough."""
    best, most = None, 0
    for separator in separators:
        rows = _sample_rows(sample, separator, reading)
        place, named = named_header(rows, reading) or (0, 0)
        if separator == " " and named:
            # Words in a title can pass for a header, unless all are known or the rows below are as many fields.
            fits = len(rows[place]) in (named, usual_width(rows[place + 1 :])[0])
            named *= fits and most <= 1
        if named > most and (len(rows[place]) > 1 or usual_width(rows)[0] == 1 or len(separators) == 1):
            best, most = separator, named
    return best


def _likeliest_separator(sample: list[str], reading: Reading) -> str:
    """Of those that cut most lines alike, the one that leaves most numbers, times and paths whole."""
    scores, is_clean = dict[str, float](), False
    for separator in _SURER_FIRST:
        if separator == " " and is_clean:
            break
        rows = _sample_rows(sample, separator, reading)
        width, share = usual_width(rows)
        fields = fields_of(rows, min(width, 100))
        values = sum(one.kind not in (*NAME_LIKE, Kind.CLOCK) for one in fields)
        if width > 1 and share > (0.5 if values else 0.9) and not _are_names_in_parts(fields, separator):
            scores[separator] = 2 * values - sum(one.kind is not Kind.CLOCK for one in fields)
            is_clean |= not any(one.kind is Kind.WORD and " " in one.filled[0] for one in fields)
        elif width > 1 and separator in "\t;," and min(map(len, rows)) > 1 and fields[0].kind is not Kind.URL:
            scores[separator] = -math.inf  # A ragged table, if nothing else fits.
    if scores:
        return max(scores, key=lambda separator: scores[separator])
    return _WHOLE if sum(map(is_key, sample)) > 0.9 * len(sample) else " "


def _are_names_in_parts(fields: list[Field], separator: str) -> bool:
    """As `user::123`, or `Episode IV` and `Episode V`."""
    if separator == " ":
        return all(one.kind is Kind.WORD for one in fields) and sum(one.varies for one in fields) <= 1
    prefixed = separator in ("::", "|") and fields[0].kind is Kind.WORD
    is_pair = len(fields) == 2 and not fields[1].follows(fields[0])  # Else the second is the first's size.
    return prefixed and (not fields[0].varies or is_pair) and not any(one.is_moment for one in fields)


def _keys(lines: Iterator[str], sample: list[str], reading: Reading) -> Iterator[Row]:
    times = [
        None if kind_of(line) in (Kind.URL, Kind.NUMBER) else _TIME_WITHIN.search(line) for line in sample
    ]
    if len(set(sample)) == len(sample) > 1 and all(time and is_moment(time[0]) for time in times):
        raise InputError(
            f"{reading.place} has lines such as '{sample[0].strip()[:80]}', each with a time in it. "
            f"Give what parts their fields with --set {reading.key('separator')}=MARK, or none if they are keys."
        )
    cause = f"it does not look like a key; if it is one, set {reading.key('separator')}=none"
    for number, line in enumerate(lines, 1):
        if key := line.strip():
            yield number, [key] if is_key(key) else cause
