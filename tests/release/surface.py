"""The public surface as lines of text, one promise a line.

surface.txt is what `python -m tests.release.surface` printed for the releases so far. Lines are only ever added.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import signal
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import typer
from google.protobuf import descriptor_pb2
from prometheus_client.parser import text_string_to_metric_families

import edgemarket
from edgemarket.cli.app import app
from edgemarket.wire import caches_pb2, host_pb2, messages_pb2, setup_pb2
from tests.helpers import wait_for
from tests.release.live_command import ask, live_command

PROMISED = Path(__file__).with_suffix(".txt")
_TOKEN = "a-token-of-some-length"


def python_names():
    for name in edgemarket.__all__:
        thing = getattr(edgemarket, name)
        yield f"python {name}"
        if inspect.isfunction(thing):
            for place, one in enumerate(inspect.signature(thing).parameters.values()):
                where = "by name" if one.kind == one.KEYWORD_ONLY else f"at {place}"
                default = "" if one.default is one.empty else f"={one.default!r}"
                yield f"python {name}({one.name}{default}) {where}"
        elif issubclass(thing, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        else:
            fields = [field.name for field in dataclasses.fields(thing)]
            public = fields[:2] if name == "Scenario" else fields
            yield from (f"python {name}.{field} at {place}" for place, field in enumerate(public))
            if hasattr(thing, "__getitem__"):
                yield f"python {name}[name]"


def built_in_scenarios():
    for name in (
        "demo",
        "metro",
        "city",
        "hu2016",
        "qu2018",
        "sun2016",
        "zhou2017",
        "zhang2018",
        "steady",
        "news",
        "commuters",
    ):
        scenario = edgemarket.load_scenario(name)
        yield f"scenario {scenario.name} of the {scenario.settings.model} model"


def commands(command=None, words="edgemarket"):
    command = command or typer.main.get_command(app)
    yield f"command {words}"
    for place, one in enumerate(command.params):
        flags = one.opts if one.opts[0].startswith("-") else [f"argument {place}"]
        takes = "switch" if getattr(one, "is_flag", False) else "repeated" if one.multiple else "value"
        yield from (f"command {words} {flag}: {takes}, default {one.default!r}" for flag in flags)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{words} {name}")


def scenario_keys():
    schema = type(edgemarket.load_scenario().settings).model_json_schema()

    def keys(part, path):
        if "$ref" in part:
            part = schema["$defs"][part["$ref"].rpartition("/")[2]]
        yield from (f"key {path} may be {word}" for word in part.get("enum", ()))
        for name, inner in part.get("properties", {}).items():
            default = (
                "" if "$ref" in inner or "default" not in inner else f" = {json.dumps(inner['default'])}"
            )
            yield f"key {path}.{name}{default}"
            yield from keys(inner, f"{path}.{name}")
        for inner in part.get("anyOf", ()):
            yield from keys(inner, path)
        for inner in (part.get("items"), part.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from keys(inner, f"{path}.*")

    return (line.replace("key .", "key ") for line in keys(schema, ""))


def wire_fields():
    field = descriptor_pb2.FieldDescriptorProto
    for module in (host_pb2, messages_pb2, setup_pb2, caches_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for message in file.message_type:
            for one in message.field:
                kind = (
                    one.type_name.removeprefix(".edgemarket.wire.") or field.Type.Name(one.type)[5:].lower()
                )
                many = "repeated " * (one.label == field.LABEL_REPEATED) + "optional " * one.proto3_optional
                yield f"wire {message.name}.{one.name} = {one.number}: {many}{kind}"
            for value in (value for enum in message.enum_type for value in enum.value):
                yield f"wire {message.name}.{value.name} = {value.number}"
        for service in file.service:
            for call in service.method:
                yield f"wire /{file.package}.{service.name}/{call.name}: {call.input_type} to {call.output_type}"


_FILES = {
    "grid.toml": 'scenario = "sun2016"\nseeds = 2\n[grid]\n"stations.cache_mb" = [2]\n',
    "sites.csv": "id,x_m,y_m\na,0,0\nb,200,0\n",
    "traced.toml": 'scenario = "metro"\nseeds = 1\npolicies = ["market"]\n[grid]\n"stations.cache_mb" = [2]\n',
    "masts.csv": "id,lat,lon,operator,hub\na,48.85,2.35,one,h\nb,48.85,2.35,one,h\nc,48.86,2.35,two,i\n",
    "failing.py": "class Failing:\n    def bid(self, offer):\n        raise ValueError\n",
    "contents.csv": "id,size_mb\na,1\nb,2\n",
    "trace.txt": "".join(f"{100 * time} {time * time % 7} 100000\n" for time in range(60)),
}
_TINY = "--runtime=local --set=epochs=1 --set=stations.count=4 --set=contents.count=20"
_LINKS = "--set=links.origin_ms=30 --set=links.hub_size=2 --set=links.hub_mbps=100 --set=links.peer_ms=5"
_TRACED = "--runtime=local --trace=trace.txt --set=stations.count=8"
_MILLION_ROWS = (
    "--runtime=local --policy=popular --set=baselines=false --set=placement.bound_iterations=0 --set=epochs=1 "
    "--set=stations.count=21 --set=stations.cache_mb=1e7 --set=contents.count=50000 --set=demand.taste=0"
)
OUTPUTS = {
    "run": f"run {_TINY} --set=flow.maps=true --set=demand.pixels=4 --out=out",
    "run-trace": "run --runtime=local --trace=trace.txt --out=out",
    "run-cluster": "run zhou2017 --runtime=local --out=out",
    "run-coded": "run zhang2018 --runtime=local --out=out",
    "compare": f"compare {_TINY} --policy=market,none --out=out",
    "negotiate": f"negotiate {_TINY} --out=out",
    "incentives": f"incentives {_TINY} --shade=0.5 --out=out",
    "sweep": "sweep grid.toml --runtime=local --out=out",
    "reproduce": "reproduce zhou2017 --quick --runtime=local --out=out",
    "scale": "scale --stations=8 --hosts=1 --runtime=local --set=contents.count=20 --out=out",
    "replay": "replay --trace=trace.txt --policy=lru --cache-mb=0.3",
    "inspect-sites": "inspect sites sites.csv",
    "inspect-contents": "inspect contents contents.csv",
    "inspect-trace": "inspect trace trace.txt",
    "inspect-scenario": "inspect scenario demo",
    "live": "live --runtime=local --trace=trace.txt --set=stations.count=2 --out=out",
    "init": "init out",
    "cluster": "cluster status",
    "run-links": f"run {_TINY} {_LINKS} --set=providers.provider-1.strategy=failing:Failing --out=out",
    "run-trace-links": f"run {_TRACED} {_LINKS} --out=out",
    "run-overlap": f"run {_TINY} --set=model=overlap --out=out",
    "run-queue": f"run {_TINY} --set=model=queue --out=out",
    "run-large": f"run sun2016 {_MILLION_ROWS} --out=out",
    "compare-prices": f"compare {_TINY} {_LINKS} --policy=market,popular --prefetch-prices=0,2 --out=out",
    "compare-trace": f"compare {_TRACED} --policy=market,lru --out=out",
    "compare-seeds": f"compare {_TRACED} --policy=lru,hindsight --seeds=2 --out=out",
    "generate": "generate --workload=zipf --out=requests.csv",
    "sweep-trace-links": f"sweep traced.toml {_TRACED} --out=out",
    "replay-objects": "replay --trace=trace.txt --policy=belady --cache-objects=2",
    "inspect-masts": "inspect sites masts.csv",
    "inspect-links": "inspect scenario metro",
    "size": f"size {_TINY} --set=sizing.runs=5 --set=energy.cache_w=30 --out=out",
    "run-energy": f"run {_TINY} --set=energy.cache_w=30 --out=out",
}


def output(name):
    """Run a command in the current folder. Its JSON keys, and the files that it writes with their columns."""
    for file, text in _FILES.items():
        Path(file).write_text(text)
    yield from _keys(name, printed_by(OUTPUTS[name]))
    yield from _files(name)


def printed_by(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app([*command.split(), "--json"], standalone_mode=False)
    return printed.getvalue()


def _keys(name, text):
    return (f"output {name} key {key}" for key in _paths(json.loads(text)))


def _files(name):
    for path in sorted(Path("out").glob("*")):
        yield f"output {name} file {path.name}"
        if path.suffix == ".csv":
            yield from (f"output {name} column {path.name} {column}" for column in pd.read_csv(path, nrows=0))
        elif path.suffix == ".parquet":
            yield from (f"output {name} column {path.name} {column}" for column in pq.read_schema(path).names)


def live_service():
    """What `live --origin` answers over HTTP, and what it, `purge` and `report` print and write."""
    Path("token").write_text(_TOKEN)
    Path("town.toml").write_text("epoch_s = 0.5\n[stations]\ncount = 2\n")
    with live_command("town.toml", "--token-file=token", "--out=out") as (process, steering):
        wait_for(lambda: _has_sold(steering), "a price")
        yield from _routes(steering)
        yield from _keys("service /-/status", ask(steering + "/-/status").body)
        yield from _metrics(ask(steering + "/-/metrics").body.decode())
        yield from _keys("service purge", printed_by("purge out /video"))
        process.send_signal(signal.SIGINT)
        yield from _keys("service live", process.stdout.read())
        yield f"output service live exits {process.wait()} at Ctrl-C"
    yield from _files("service live")
    yield from _keys("service report", printed_by("report out"))


def _has_sold(steering):
    ask(ask(steering + "/video").headers["Location"])
    return any(
        station["price"] is not None for station in json.loads(ask(steering + "/-/status").body)["stations"]
    )


def _routes(steering):
    relayed = {"X-Forwarded-For": "127.0.0.2"}
    callers = {
        "": {},
        " through a proxy": relayed,
        " through a proxy with the token": relayed | {"Authorization": f"Bearer {_TOKEN}"},
    }
    for route in ("/-/", "/-/status", "/-/metrics", "/-/healthy"):
        for caller, headers in callers.items():
            answer = ask(steering + route, headers=headers)
            yield f"output service GET {route}{caller}: {answer.status} {answer.headers.get_content_type()}"
    for method in ("GET", "HEAD", "POST"):
        answer = ask(steering + "/video?part=1", method, {"X-Position": "0,0"})
        cache = answer.headers["Location"]
        yield f"output service {method} /video?part=1: {answer.status} to /{cache.split('/', 3)[3]}"
    yield f"output service a cache's first answer has X-Cache-Status: {ask(cache).headers['X-Cache-Status']}"


def _metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            yield f"output service metric {sample.name}{{{','.join(sample.labels)}}}: {family.type}"


def _paths(value, prefix=""):
    if isinstance(value, list):
        for inner in value:
            yield from _paths(inner, prefix)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            if key != "charts":  # How the report is drawn is its own business.
                yield from _paths(inner, f"{prefix}{key}.")


if __name__ == "__main__":
    lines = [*python_names(), *commands(), *scenario_keys(), *wire_fields(), *built_in_scenarios()]
    for more in (*map(output, OUTPUTS), live_service()):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            lines += more
    print("\n".join(dict.fromkeys(lines)))
