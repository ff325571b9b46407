import ast
from dataclasses import replace

import pytest

from edgemarket.delay_models import MODELS
from edgemarket.engine.deployment import LOCAL
from edgemarket.engine.run import run_scenario
from tests.helpers import POLICIES_OF, ROOT, SMALL, load, same_decisions


@pytest.mark.parametrize("model", MODELS)
def test_a_row_in_the_table_is_all_that_makes_a_model(monkeypatch, model):
    """The same homes under another name must do just the same, which no `if` on a name would allow."""
    monkeypatch.setitem(MODELS, "sixth", MODELS[model])
    scenario = load(
        SMALL | {"model": model, "policy": POLICIES_OF[model][0], "placement.bound_iterations": 3}
    )
    renamed = replace(scenario, settings=scenario.settings.model_copy(update={"model": "sixth"}))
    old, new = (run_scenario(one, LOCAL) for one in (scenario, renamed))
    assert new.summary["model"] == "sixth"
    assert same_decisions(old, new)
    for key in ("mean_delay_s", "lower_bound_s", "bytes", "assumptions"):
        assert new.summary[key] == old.summary[key]


def asks_for_the_model(node):
    """Whether it compares a model's name, or looks something up by it."""
    asked = {ast.Compare: lambda: node, ast.Match: lambda: node.subject, ast.Subscript: lambda: node.slice}
    text = ast.unparse(asked[type(node)]()) if type(node) in asked else ""
    return any(words in f"{text} " for words in ("settings.model ", "settings.model)", "WhichOneof('model')"))


def test_at_most_three_files_ask_which_model_is_in_use():
    asking = {
        path.name
        for path in (ROOT / "edgemarket").rglob("*.py")
        if any(map(asks_for_the_model, ast.walk(ast.parse(path.read_text()))))
    }
    assert "scenario.py" in asking
    assert len(asking) <= 3, asking
