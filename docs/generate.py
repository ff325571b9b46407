"""Write the manual's references of keys, commands and the Python API from the code: python docs/generate.py

A description is a docstring, a string literal below a field, or a flag's help. Those below fields are read from the
source here, since pydantic's own reading of them would slow every start of the program.
"""

import ast
import dataclasses
import inspect
import json
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import edgemarket
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.cli.app import app
from edgemarket.party_file import PartyFile
from edgemarket.readers import options
from edgemarket.scenario.settings import HttpSettings, Parties, Settings
from edgemarket.scenario.settings.values import OrOff

FOLDER = Path(__file__).parent / "reference"

# By page, from a heading to the link that follows "See".
SEE: dict[str, dict[str, str]] = {
    "keys.md": {
        "[demand]": "[traffic by cell](traffic.md)",
        "[trace]": "[replay](../explanation/replay.md)",
        "[workload]": "[workloads](workloads.md)",
        "[reactive]": "[reactive policies](policies.md#reactive-policies)",
        **{
            f"[{model}]": f"[its equations](../explanation/models/{model}.md)"
            for model in ("flow", "overlap", "queue", "cluster", "coded")
        },
        "[links]": "[links](../explanation/links.md)",
        "[market]": "[the market](../explanation/market.md)",
        "[sharing]": "[negotiation](../explanation/negotiation.md)",
        "[sizing]": "[sizing](../explanation/sizing.md)",
        "[faults]": "[faults](faults.md)",
        "Table keys": "[input files](inputs.md)",
        "HTTP keys": "[the life of a request](../explanation/requests.md)",
    },
    "commands.md": {},
    "api.md": {"parallel_env": "[the environment](environment.md)", "Result": "[result files](results.md)"},
}

UNDESCRIBED = "(no description)"

# Models whose keys several sections take, so that they are listed once.
_KEY_GROUPS: dict[type[BaseModel], str] = {
    options.TableOptions: "Table keys",
    options.LengthOptions: "Duration keys",
    options.TimedOptions: "Time and place keys",
    options.Crop: "Circle keys",
    HttpSettings: "HTTP keys",
}
_ANY_SIZE = 1e15  # A limit this high only guards against overflow.
_LONGEST_DEFAULT = 6  # Items of a list.
_SHARED_FROM = 3  # Commands that take a flag. With two, looking it up costs more than repeating it.
_ARRAYS: dict[Any, str] = {Floats: "float array", Ints: "int array", Bools: "bool array"}


class Part(NamedTuple):
    heading: str
    blocks: list[str]


# Markdown


def _page(name: str, title: str, lists: str, parts: Iterable[Part]) -> str:
    blocks = [f"# {title}", lists, "This page is generated from the code by `python docs/generate.py`."]
    see = dict(SEE[name])
    for heading, body in parts:
        blocks += [f"## {heading}", *body]
        if links := see.pop(heading, None):
            blocks.append(f"See {links}.")
    if see:
        raise ValueError(f"SEE names headings that {name} lacks: {', '.join(see)}")
    return "\n\n".join(filter(None, blocks)) + "\n"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    top, *body = (" | ".join(cell.replace("|", r"\|") for cell in line) for line in (header, *rows))
    return "\n".join([top, "|".join(["---"] * len(header)), *body]) if body else ""


def _link(heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    text = heading if heading.split()[0].isupper() else heading.lower()
    return f"[{text}](#{anchor})"


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _one_line(text: str | None) -> str:
    return " ".join((text or UNDESCRIBED).split())


# Docstrings


def _docstring(thing: Any) -> str:
    """Its own: neither an inherited one, nor the signature that a dataclass is given in place of none."""
    text = ast.get_docstring(_definition(thing)) or UNDESCRIBED
    return text.replace("::\n", ":\n")  # An indented example needs no such mark in Markdown.


@cache
def _definition(thing: Any) -> ast.ClassDef | ast.FunctionDef:
    node = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    assert isinstance(node, ast.ClassDef | ast.FunctionDef)
    return node


def _declarer(owner: type, field: str) -> type:
    return next(base for base in owner.__mro__ if field in inspect.get_annotations(base))


def _field_docstring(owner: type, field: str) -> str | None:
    for above, below in pairwise(_definition(_declarer(owner, field)).body):
        match above, below:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))) if name == field:
                return _one_line(text)
    return None


# Keys


def keys_page() -> str:
    shared = [*Parties.model_fields]
    scenario, own_file = (
        [name for name in one.model_fields if name not in shared] for one in (Settings, PartyFile)
    )
    parts = [
        *_sections("Top level", _docstring(Settings), Settings, "", [*scenario, *shared]),
        *_sections("A party's own file", _docstring(PartyFile), PartyFile, "", own_file),
        *(
            Part(heading, [_docstring(group), _keys_table(group, inspect.get_annotations(group))])
            for group, heading in _KEY_GROUPS.items()
        ),
    ]
    lists = (
        "This page lists every key of a scenario and of a party's own file. Units are in the keys' names. "
        "A blank default means unset or empty, and most open ranges stop at 1e15."
    )
    return _page("keys.md", "Scenario keys", lists, parts)


def _sections(
    heading: str, about: str, model: type[BaseModel], path: str, fields: Sequence[str]
) -> Iterator[Part]:
    """A section, and then those within it."""
    groups = [_link(title) for group, title in _KEY_GROUPS.items() if issubclass(model, group)]
    inner = {name: found for name in fields if (found := _model_in(model.model_fields[name].annotation))}
    keys = [name for name in fields if name not in inner and _declarer(model, name) not in _KEY_GROUPS]
    takes = f" It {'also ' * bool(keys)}takes the {_and(groups)}." if groups else ""
    yield Part(heading, [about + takes, _keys_table(model, keys)])
    for name, section in inner.items():
        container = get_origin(model.model_fields[name].annotation)
        within = path + name + ".NAME" * (container is dict)
        yield from _sections(
            f"[[{within}]]" if container is list else f"[{within}]",
            _field_docstring(model, name) or _docstring(section),
            section,
            f"{within}.",
            [*section.model_fields],
        )


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if not get_origin(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys_table(model: type[BaseModel], keys: Iterable[str]) -> str:
    schemas = model.model_json_schema()["properties"]

    def row(key: str) -> list[str]:
        field = model.model_fields[key]
        allowed = _allowed(schemas[key]) + ", `off`" * (OrOff in field.metadata)
        return [f"`{key}`", _default(field), allowed, _one_line(_field_docstring(model, key))]

    return _table(["Key", "Default", "Values", "Meaning"], [*map(row, keys)])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None and OrOff in field.metadata:
        return "`off`"
    return "" if field.default in (None, [], {}) else _value(field.default)


def _value(value: object) -> str:
    match value:
        case bool():
            return json.dumps(value)
        case int() | float():
            return _number(value)
        case list() | tuple():
            items = [json.dumps(item) if isinstance(item, str) else f"{item:g}" for item in value]
            return f"`[{', '.join(items if len(items) <= _LONGEST_DEFAULT else [*items[:3], '…'])}]`"
    return f"`{value}`"


def _number(number: float) -> str:
    """As it can be typed."""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{number:g}")


def _allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(filter(None, (_allowed(one | _limits(schema)) for one in schema["anyOf"])))
    if "enum" in schema:
        return ", ".join(f"`{choice}`" for choice in schema["enum"])
    match schema["type"]:
        case "null":
            return ""
        case "integer":
            return f"integer {_range(schema)}".strip()
        case "number":
            return _range(schema) or "number"
        case "string":
            return str(schema.get("format", "text")) + _longest(schema.get("maxLength"))
        case "array" if "prefixItems" in schema:
            return f"pair, {_allowed(schema['prefixItems'][0])}"
        case "array" if schema["items"].get("type") == "array":
            return "list of lists"
        case "array":
            each = _allowed(schema["items"])
            return "list" + _longest(schema.get("maxItems")) + (f": {each}" if each != "text" else "")
        case "object":
            return "mapping"
    return str(schema["type"])


def _longest(length: int | None) -> str:
    return f" (≤{length})" if length else ""


def _limits(schema: dict[str, Any]) -> dict[str, float]:
    """Pydantic leaves a limit under its own name if a validator comes between it and the type."""
    names = {"minimum": "ge", "exclusiveMinimum": "gt", "maximum": "le", "exclusiveMaximum": "lt"}
    found = {names.get(name, name): limit for name, limit in schema.items()}
    return {name: found[name] for name in names.values() if name in found and found[name] < _ANY_SIZE}


def _range(schema: dict[str, Any]) -> str:
    limits = _limits(schema)
    if limits.keys() == {"ge", "le"}:
        low, high = limits["ge"], limits["le"]
        return f"±{_number(high)}" if low == -high else f"{_number(low)}–{_number(high)}"
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    return ", ".join(signs[name] + _number(limit) for name, limit in limits.items())


# Commands


class Flag(NamedTuple):
    """An option or an argument."""

    name: str
    usage: str
    default: str
    meaning: str
    required: bool


def commands_page() -> str:
    root: Any = typer.main.get_command(app)
    commands = dict(_commands(root, []))
    flags = {name: _flags(command) for name, command in commands.items()}
    uses = Counter(flag for own in flags.values() for flag in own)
    shared = [flag for flag, count in uses.items() if count >= _SHARED_FROM]
    parts = [
        Part("edgemarket", [_help(root), _flags_list(_flags(root))]),
        Part("Shared flags", ["Each command below says which of these it takes.", _flags_list(shared)]),
        *(_command(name, command, flags[name], shared) for name, command in commands.items()),
    ]
    lists = "This page lists every command, with its arguments and flags. Each also takes `--help`."
    return _page("commands.md", "Commands", lists, parts)


def _commands(group: Any, words: list[str]) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, [*words, name])
        elif not command.hidden:
            yield " ".join([*words, name]), command


def _flags(command: Any) -> list[Flag]:
    types = get_type_hints(command.callback)
    return [_flag(one, types.get(one.name)) for one in command.params if not one.hidden]


def _flag(parameter: Any, kind: Any) -> Flag:
    is_choice = isinstance(kind, type) and issubclass(kind, Enum)
    value = parameter.metavar or ("|".join(choice.value for choice in kind) if is_choice else None)
    if parameter.param_type_name == "argument":
        name = usage = (value or parameter.name.upper()).strip("[]")
    else:
        name = parameter.opts[0]
        usage = ", ".join(parameter.opts) + ("" if parameter.is_flag else f" {value or 'VALUE'}")
    has_none = parameter.default is None or parameter.default is False
    default = "" if parameter.required or has_none else _value(parameter.default)
    return Flag(name, usage, default, _escaped(_one_line(parameter.help)), parameter.required)


def _command(name: str, command: Any, flags: list[Flag], shared: list[Flag]) -> Part:
    arguments = [one.usage if one.required else f"[{one.usage}]" for one in flags if not _is_option(one)]
    needed = [one.usage for one in flags if _is_option(one) and one.required]
    usage = " ".join(["edgemarket", name, *arguments, *needed])
    taken = [f"`{one.name}`" for one in shared if one in flags and _is_option(one)]
    lacking = [f"`{one.name}`" for one in shared if one not in flags and _is_option(one)]
    if len(lacking) < len(taken):
        takes = f"It takes all {_link('Shared flags')}{f' but {_and(lacking)}' if lacking else ''}."
    else:
        takes = f"It takes {_and(taken)}." if taken else ""
    example = re.sub(r"^(Example: )(.*)", r"\1`\2`", command.epilog or "")
    own = _flags_list(one for one in flags if one not in shared)
    return Part(name, [f"`{usage}`", f"{_help(command)} {takes}".strip(), own, example])


def _is_option(flag: Flag) -> bool:
    return flag.name.startswith("-")


def _help(command: Any) -> str:
    return _escaped(_one_line(command.help))


def _escaped(text: str) -> str:
    """Help is plain text, so flags are set as code, and what Markdown would take for markup is escaped."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [
        re.sub(r"(?<![\w-])--\w[\w-]*", r"`\g<0>`", re.sub(r"[*<]", r"\\\g<0>", plain))
        for plain in pieces[::2]
    ]
    return "".join(pieces)


def _flags_list(flags: Iterable[Flag]) -> str:
    return "\n".join(
        f"- `{one.usage}`: {one.meaning}" + f" Default: {one.default}." * bool(one.default) for one in flags
    )


# The API


def api_page() -> str:
    things = {name: getattr(edgemarket, name) for name in edgemarket.__all__}
    functions = [_function(name, one) for name, one in things.items() if inspect.isfunction(one)]
    classes = [_class(name, one) for name, one in things.items() if not inspect.isfunction(one)]
    lists = "This page lists every public name of `edgemarket`. Everything in its subpackages may change."
    return _page("api.md", "Python API", lists, [*functions, *classes])


def _function(name: str, function: Callable[..., Any]) -> Part:
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    returns = getattr(signature.return_annotation, "__name__", None)
    arrow = f" -> {returns}" if returns in edgemarket.__all__ else ""
    return Part(name, [f"`{name}{inspect.Signature(bare)}{arrow}`", _docstring(function)])


def _class(name: str, owner: Any) -> Part:
    if issubclass(owner, Exception):
        return Part(name, [f"{_docstring(owner)} It is a `{owner.__mro__[1].__name__}`."])
    types = get_type_hints(owner)
    fields = [field.name for field in dataclasses.fields(owner)]
    members = [(field, types[field], _field_docstring(owner, field)) for field in fields]
    members += [
        (member, get_type_hints(one.fget)["return"], one.__doc__)
        for member, one in vars(owner).items()
        if isinstance(one, property)
    ]
    is_scenario = owner is edgemarket.Scenario  # Its other members may change.
    lines = [
        f"- `{member}` ({_type(kind)}): {_one_line(meaning)}"
        for member, kind, meaning in members
        if (member in ("name", "settings") if is_scenario else not member.startswith("_"))
    ]
    if lookup := vars(owner).get("__getitem__"):
        lines.append(f"- `{name.lower()}[name]`: {_one_line(lookup.__doc__)}")
    return Part(name, [_docstring(owner), "\n".join(lines)])


def _type(kind: Any) -> str:
    if type(None) in get_args(kind):
        return " or ".join("None" if one is type(None) else _type(one) for one in get_args(kind))
    return _ARRAYS.get(kind) or str((get_origin(kind) or kind).__name__)


PAGES: dict[str, Callable[[], str]] = {"keys.md": keys_page, "commands.md": commands_page, "api.md": api_page}


def stale_pages(folder: Path = FOLDER) -> list[str]:
    return [
        name
        for name, page in PAGES.items()
        if not (folder / name).exists() or (folder / name).read_text(encoding="utf-8") != page()
    ]


def write_pages(folder: Path = FOLDER) -> None:
    folder.mkdir(exist_ok=True)
    for name, page in PAGES.items():
        (folder / name).write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    write_pages()
