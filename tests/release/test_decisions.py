import json
import re

import pytest

from tests.helpers import POLICIES_OF, ROOT
from tests.release.decisions import CASES, RECORDS, check_arithmetic, record_of

RECORDED = json.loads(RECORDS.read_text())


@pytest.mark.parametrize("case", CASES)
def test_the_decisions_are_as_recorded_byte_for_byte(case):
    check_arithmetic()
    assert record_of(case) == RECORDED[case]


def test_a_machine_that_rounds_in_another_way_fails_and_is_told_why(monkeypatch):
    monkeypatch.setattr("tests.release.decisions.arithmetic", lambda: "another")
    with pytest.raises(AssertionError, match=r"cannot be checked.*rounds in another way"):
        test_the_decisions_are_as_recorded_byte_for_byte(CASES[0])


def test_every_policy_of_every_model_is_recorded():
    assert {f"{model}/{policy}" for model in POLICIES_OF for policy in POLICIES_OF[model]} <= set(CASES)


def test_every_documented_reactive_policy_is_recorded():
    section = (
        (ROOT / "docs/reference/policies.md")
        .read_text()
        .partition("## Reactive policies")[2]
        .partition("\n## ")[0]
    )
    policies = re.findall(r"`([\w-]+)`", " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE)))
    assert "lru" in policies
    assert {f"flow/{policy}/trace" for policy in policies} <= set(CASES)
