import pytest

from edgemarket.engine.deployment import LOCAL
from edgemarket.studies.papers.reproduce import reproduce
from tests.helpers import in_campaign

pytestmark = pytest.mark.slow


HEADLINES = {
    "hu2016": ["holds"],
    "qu2018": ["fails", "far above", "fails", "far above"],
    "sun2016": ["holds", "holds", "holds"],
    "zhou2017": ["holds"],
    "zhang2018": ["holds", "fails"],
}


@pytest.mark.parametrize("paper", [in_campaign(one) if one == "hu2016" else one for one in HEADLINES])
def test_each_paper_is_reproduced_with_its_figures_and_claims(paper):
    result = reproduce(paper, True, {}, LOCAL)
    claims = result["claims"]
    assert len(claims) >= 3
    assert claims.loc[claims["claim"].str.startswith("Headline"), "verdict"].tolist() == HEADLINES[paper]
    assert claims["holds"].equals(claims["verdict"] != "fails")
    assert claims["measured"].notna().all()
    assert all(result[chart["table"]][chart["y"][0]].notna().any() for chart in result.summary["charts"])


def test_a_claim_that_does_not_hold_says_so():
    def headline(changes):
        return reproduce("zhou2017", True, changes, LOCAL).summary["claims"][0]

    assert headline({})["holds"]
    assert headline({})["measured"] == pytest.approx(0.0605, abs=1e-4)
    assert not headline({"cluster.offload_limit": 0.01})["holds"]
