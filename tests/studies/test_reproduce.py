import pytest

from edgemarket.runs.launch import LOCAL
from edgemarket.studies.reproduce import reproduce

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("paper", ["hu2016", "qu2018", "sun2016", "zhou2017", "zhang2018"])
def test_each_paper_is_reproduced_with_its_figures_and_claims(paper):
    result = reproduce(paper, True, {}, LOCAL)
    claims = result["claims"]
    assert len(claims) >= 3
    assert claims["claim"].str.startswith("Headline").any()
    assert claims["measured"].notna().all()
    assert all(result[chart["table"]][chart["y"][0]].notna().any() for chart in result.summary["charts"])


def test_a_claim_that_does_not_hold_says_so():
    def headline(changes):
        return reproduce("zhou2017", True, changes, LOCAL).summary["claims"][0]

    assert headline({})["holds"]
    assert headline({})["measured"] == pytest.approx(0.0605, abs=1e-4)
    assert not headline({"cluster.offload_limit": 0.01})["holds"]
