import json

import pytest

from tests.helpers import POLICIES_OF
from tests.release.decisions import CASES, RECORDS, arithmetic, record_of

RECORDED = json.loads(RECORDS.read_text())


@pytest.mark.skipif(arithmetic() != RECORDED["arithmetic"], reason="this machine rounds in another way")
@pytest.mark.parametrize("case", CASES)
def test_the_decisions_are_as_recorded_byte_for_byte(case):
    assert record_of(case) == RECORDED[case]


def test_every_policy_of_every_model_is_recorded():
    assert {f"{model}/{policy}" for model in POLICIES_OF for policy in POLICIES_OF[model]} <= set(CASES)
