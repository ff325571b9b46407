"""Settings as nested tables: read from TOML, changed key by key, and checked with errors that name the key."""

import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from edgemarket import limits
from edgemarket.errors import InputError, suggest
from edgemarket.readers.files import File
from edgemarket.readers.text import read_text
from edgemarket.system.storage import FORMAT, check_format

Document = dict[str, Any]
Checked = TypeVar("Checked", bound=BaseModel)

_KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.]+))\s*(?:\.|$)""")


def read_toml(path: Path) -> Document:
    try:
        document = tomllib.loads(read_text(File(str(path)), limits.SETTINGS_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if not document:
        raise InputError(f"{path} is empty: it sets no key.")
    check_format(document.get("format", FORMAT), path)
    return document


def parse_assignments(assignments: list[str]) -> Document:
    """`KEY=VALUE` pairs from the command line. A value is TOML if it can be, and text otherwise."""
    parsed: Document = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: expected KEY=VALUE, such as epochs=3.")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key.strip()] = text.strip()
    return parsed


def with_changes(document: Document, changes: Mapping[str, Any]) -> Document:
    """A copy with each dotted key set. A name with a dot in it goes in quotes."""
    changed = deepcopy(document)
    for key, value in changes.items():
        *parents, last = ["".join(part).strip() for part in _KEY_PART.findall(key)] or [key]
        table = changed
        for parent in parents:
            if table.get(parent) is None:
                table[parent] = {}
            table = table[parent]
            if not isinstance(table, dict):
                raise InputError(f"{key}: '{parent}' is a value, not a table.")
        table[last] = deepcopy(value)
    return changed


def flattened(document: Document, prefix: str = "") -> Document:
    """Nested tables as dotted keys."""
    flat: Document = {}
    for key, value in document.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def with_paths_from(folder: Path, document: Document) -> Document:
    """A copy in which each path (a key named `file` or `*_file`) starts from `folder`."""

    def anchored(key: str, value: Any) -> Any:
        if isinstance(value, dict) and key.lower() not in ("columns", "options"):
            return with_paths_from(folder, value)
        if isinstance(value, str | Path) and re.search(r"(^|[_.])file$", key.lower()):
            return str((folder / Path(str(value).replace("\\", "/")).expanduser()).absolute())
        return value

    return {key: anchored(key, value) for key, value in document.items()}


def validate(model: type[Checked], document: Document, place: str) -> Checked:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:5]:
            key = ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                problems.append(f"unknown key '{key}'.{_nearest_key(model, problem['loc'])}")
            elif problem["type"] in ("missing", "value_error"):
                problems.append(f"{key}: {problem['msg'].removeprefix('Value error, ').lower()}.")
            else:
                expected = problem["msg"].replace("Input should", "it should")
                options = re.findall(r"'([\w-]+)'", expected)
                problems.append(
                    f"{key} = {problem['input']!r}: {expected}.{suggest(str(problem['input']), options)}"
                )
        raise InputError(f"{place}: " + "\n  ".join(problems)) from None


def _nearest_key(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    section = model
    for part in location[:-1]:
        if field := section.model_fields.get(str(part)):
            section = _section_in(field.annotation) or section
    word = str(location[-1])
    elsewhere = [key for key in dotted_keys(model) if key.endswith(f".{word}")]
    return suggest(word, section.model_fields) or (f" Did you mean '{elsewhere[0]}'?" if elsewhere else "")


def dotted_keys(model: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        section = _section_in(field.annotation)
        keys += [f"{name}.{key}" for key in dotted_keys(section)] if section else [name]
    return keys


def _section_in(annotation: Any) -> type[BaseModel] | None:
    for option in (annotation, *get_args(annotation)):
        if isinstance(option, type) and issubclass(option, BaseModel):
            return option
    return None
