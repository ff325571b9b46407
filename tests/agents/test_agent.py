import ast

import numpy as np
import psutil
import pytest

from edgemarket.agents.base import create_agent
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.setups import agent_setups
from edgemarket.delay_models import MODELS
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR, KIND, WORLD, Letter, role_of
from edgemarket.wire.order import ORDER
from tests.helpers import ROOT, SMALL, load, run, tapped_mail

BODY = {kind: body for body, kind in KIND.items()}


def letter(sender, body):
    return Letter(sender, 0, KIND[type(body)], (), body)


def assert_refused(agent, kind, cause):
    (post,) = agent.step([letter(COORDINATOR, BODY[kind]())])
    assert post.body == pb.Incident(agent=COORDINATOR, cause=f"its {kind} was refused: {cause}")


@pytest.mark.parametrize("model", MODELS)
def test_a_new_agent_refuses_all_that_cannot_open_a_conversation(model):
    for setup in agent_setups(briefer_for(load(SMALL | {"model": model})), Policy("none", "none")):
        agent, steps = create_agent(setup), ORDER[role_of(setup.address)]
        for kind in BODY:
            if kind not in steps:
                assert_refused(agent, kind, "this agent does not take such messages")
            elif steps[kind].after:
                assert_refused(agent, kind, f"it came before any {steps[kind].after}")


def test_a_station_refuses_another_models_messages_and_any_after_the_epoch():
    settings = SMALL | {"model": "queue", "policy": "none", "epochs": 1}
    with tapped_mail() as sent:
        run(settings)
    station = create_agent(agent_setups(briefer_for(load(settings)), Policy("none", "none"))[-1])
    *epoch, settle = [
        letter(sender, post.body) for _, sender, post in sent if station.address in post.recipients
    ]
    assert [KIND[type(post.body)] for post in station.step(epoch)] == ["outcome"]
    assert_refused(station, "associate", "this agent does not take such messages")
    assert [KIND[type(post.body)] for post in station.step([settle])] == ["inventory", "snapshot"]
    assert_refused(station, "fill_popular", "it came before any begin")


def assigned(node):
    stores = (
        one for one in ast.walk(node) if isinstance(one, ast.Attribute) and isinstance(one.ctx, ast.Store)
    )
    return {one.attr for one in stores if ast.unparse(one.value) == "self"}


def test_no_attribute_first_appears_in_a_handler():
    trees = [ast.parse(path.read_text()) for path in (ROOT / "edgemarket/agents").rglob("*.py")]
    classes = {node.name: node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)}

    def from_the_start(node):
        names = {one.target.id for one in node.body if isinstance(one, ast.AnnAssign)}
        names = names if any("dataclass" in ast.unparse(one) for one in node.decorator_list) else set()
        names = names.union(*(assigned(one) for one in node.body if getattr(one, "name", "") == "__init__"))
        bases = classes.keys() & set(map(ast.unparse, node.bases))
        return names.union(*(from_the_start(classes[base]) for base in bases))

    assert "holders" in assigned(classes["Cache"])
    assert not {
        f"{name}.{late}" for name, node in classes.items() for late in assigned(node) - from_the_start(node)
    }


def test_a_station_does_not_grow_with_what_it_has_ceased_to_remember():
    setups = agent_setups(briefer_for(load({})), Policy("market", "market", learns=True))
    station, content = create_agent(setups[-1]), np.arange(100_000)
    holdings = pb.Holdings(content=content, stored_bytes=content + 1)
    before = psutil.Process().memory_info().rss
    for _ in range(200):  # Each leaves 2.4 MB to remember.
        assert not station.step([Letter(WORLD, (station.address,), "holdings", 0, holdings)])
    assert psutil.Process().memory_info().rss - before < 100e6
