from pathlib import Path

import pytest

from edgemarket.briefing.policy import Policy, parse_policy
from tests.helpers import LEARNING, load, news_trace


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        (None, {}, Policy("market", "market", learns=True)),
        ("market", {"trace.foresight": True}, Policy("market", "market")),
        (" S3-FIFO", {}, Policy("s3fifo", "none", False, 1.0, "s3fifo")),
        ("hybrid", {"trace.reactive_share": 0.25}, Policy("hybrid", "market", True, 0.25)),
        ("hybrid", {"trace.reactive_share": 0.5, "model": "queue"}, Policy("hybrid", "hgc", False, 0.5)),
    ],
)
def test_a_name_says_what_the_agents_play_and_what_reacts(name, settings, expected):
    assert parse_policy(load(LEARNING | settings, trace=news_trace(requests=100)), name) == expected


@pytest.mark.parametrize(("method", "planner"), [("score", "custom"), ("react", "none")])
def test_a_class_plans_or_reacts_by_the_method_that_it_has(method, planner):
    Path("mine.py").write_text(f"class Mine:\n    def {method}(self, view): ...\n")
    policy = parse_policy(load(LEARNING | {"policy": "mine:Mine"}, trace=news_trace(requests=100)))
    assert (policy.planner, getattr(policy, f"{method}_class").name) == (planner, "mine:Mine")
    assert not (policy.score_class and policy.react_class)
