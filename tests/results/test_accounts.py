import numpy as np
import pytest

from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy
from edgemarket.results.accounts import accounts
from tests.helpers import load, run


def test_the_books_balance_and_no_cache_overflows():
    scenario, result = load(), run()
    trades, placement = result["trades"], result["placement"]
    assert trades["provider"].nunique() == 3
    assert (trades["fee"] > 0).any()
    assert (trades["price"] > 1).any()
    assert (trades["price"] + trades["fee"] <= trades["bid"]).all()
    assert (trades.query("operator == 'operator-1'")["price"] >= 0.5).all()
    assert placement.groupby(["epoch", "station"])["stored_mb"].sum().between(950, 1000 + 1e-9).all()
    assert result["ledger"]["amount"].sum() == pytest.approx((trades["price"] + trades["fee"]).sum())
    with deploy(scenario, LOCAL) as deployment:
        outcome = run_policy(scenario, parse_policy(scenario, "market"), deployment)
    books = accounts(outcome)
    for address, name in list(scenario.agents.items())[:5]:  # Each party's own books agree with the ledger.
        own = sum(
            one.amount for record in outcome.records for one in record.statements if one.address == address
        )
        role, party = name.split("/")
        assert own == pytest.approx(books[f"{role}s"][party]["revenue" if role == "operator" else "spending"])


def test_the_fetch_and_evict_lists_turn_each_cache_into_the_next():
    result = run()
    stored = result["placement"].pivot_table("stored_mb", ["station", "content"], "epoch", fill_value=0)
    changes = result["changes"].assign(net=lambda rows: rows["fetch_mb"] - rows["evict_mb"])
    assert (changes["evict_mb"] > 0).any()
    net = changes.pivot_table("net", ["station", "content"], "epoch", fill_value=0)
    assert np.allclose(net.reindex_like(stored).fillna(0).cumsum(axis=1), stored)
