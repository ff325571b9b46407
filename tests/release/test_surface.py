import inspect

import pytest

import edgemarket
from tests.live.sidecar.servers import need_nginx
from tests.release import surface

PROMISED = surface.PROMISED.read_text().splitlines()
MARKS = {
    "scale": pytest.mark.processes,
    "live": pytest.mark.processes,
    "reproduce": pytest.mark.slow,
    "run-large": pytest.mark.slow,
}


def broken(prefix, today):
    promised = {line for line in PROMISED if line.startswith(f"{prefix} ")}
    assert promised
    return sorted(promised.difference(today))


@pytest.mark.parametrize(
    ("prefix", "today"),
    [
        ("python", surface.python_names),
        ("command", surface.commands),
        ("key", surface.scenario_keys),
        ("wire", surface.wire_fields),
        ("scenario", surface.built_in_scenarios),
    ],
)
def test_every_released_name_is_still_there(prefix, today):
    assert not broken(prefix, today())


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in surface.OUTPUTS])
def test_every_released_key_file_and_column_is_still_written(name):
    if name == "live":
        need_nginx()
    assert not broken(f"output {name}", surface.output(name))


@pytest.mark.processes
def test_every_released_route_and_metric_of_a_live_run_is_still_served():
    need_nginx()
    assert not broken("output service", surface.live_service())


def test_no_function_has_gained_an_argument_that_must_be_given():
    def required(name):
        parameters = inspect.signature(getattr(edgemarket, name)).parameters.values()
        return {f"python {name}({one.name})" for one in parameters if one.default is one.empty}

    released = {line.rpartition(" at ")[0] for line in PROMISED}
    functions = {line.split()[1].partition("(")[0] for line in released if "(" in line}
    assert set().union(*map(required, functions)) <= released
