"""Receipts, and the record that a party's server keeps of them."""

from contextlib import suppress
from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine.deployment import Launch
from edgemarket.engine.run import run_scenario
from edgemarket.results.spreadsheets import read_csv
from edgemarket.results.trade_book import TradeBook
from edgemarket.runtime.host import HostLost, LocalHosts
from edgemarket.wire import typed_pb2 as pb
from tests.helpers import MARKET, STEP, load, wait_for
from tests.runtime.parties import bodies, keep_our_hosts_local, party_server


@pytest.fixture(autouse=True)
def _our_hosts_are_local(monkeypatch):
    keep_our_hosts_local(monkeypatch)


def town(address, agent, **settings):
    endpoint = {"address": address, "agents": [agent]}
    return load(MARKET | {"epochs": 3, "stations.operators": 2, "endpoints.own": endpoint} | settings)


def only_record():
    (path,) = Path("books").iterdir()
    return read_csv(path)


def paid(table):
    return table.groupby(["epoch", "station", "block"])[["price", "fee"]].sum()


@pytest.mark.parametrize("policy", ["market", "auction"])
@pytest.mark.parametrize(("role", "name"), [("provider", "provider-2"), ("operator", "operator-2")])
def test_a_partys_record_has_what_it_traded_and_where(policy, role, name):
    with party_server(audit_log=TradeBook(Path("books"), print)) as address:
        result = edgemarket.run(
            town(address, f"{role}/{name}", policy=policy, baselines=True), runtime="grpc"
        )
    record, trades = only_record(), result["trades"].query(f"{role} == @name")
    assert len(trades) > 10
    assert paid(record).index.equals(paid(trades).index)
    assert paid(record).to_numpy() == pytest.approx(paid(trades).to_numpy())
    keys = ["epoch", "station", "content"]
    leased_mb = record.assign(mb=(record["end_byte"] - record["start_byte"]) / 1e6).groupby(keys)["mb"].sum()
    stored_mb = result["placement"].set_index(keys)["stored_mb"].loc[leased_mb.index]
    assert (leased_mb <= stored_mb + 1e-6).all()
    assert policy == "market" or leased_mb.tolist() == pytest.approx(
        stored_mb.tolist()
    )  # It leaves nothing unsold.


@pytest.mark.parametrize("fault", [HostLost([2], "killed"), KeyboardInterrupt()], ids=["restart", "resume"])
def test_an_epoch_that_is_run_again_is_on_record_once(monkeypatch, fault):
    settled = []

    def step(hosts, requests):
        settled.extend(bodies(requests[2], "settle")[:1] if 2 in requests else [])
        if len(settled) == 2 and not hasattr(fault, "spent"):
            fault.spent = True
            wait_for(lambda: any("epoch 1:" in line for line in log), "the party to book the epoch")
            raise fault
        return STEP(hosts, requests)

    monkeypatch.setattr(LocalHosts, "step", step)
    log, launch = [], Launch("grpc", out=Path("run"), resume=True)
    with party_server(audit_log=TradeBook(Path("books"), log.append)) as address:
        with suppress(KeyboardInterrupt):
            run_scenario(town(address, "provider/provider-1"), launch)
        trades = run_scenario(town(address, "provider/provider-1"), launch)["trades"]
    assert sum("epoch 1:" in line for line in log) == 2
    assert only_record()["price"].sum() == pytest.approx(
        trades.query("provider == 'provider-1'")["price"].sum()
    )


def receipt(epoch, content="film"):
    lease = {"station_id": "s1", "price": 2, "ranges": [{"content_id": content, "end_byte": 5}]}
    return {"provider/a": pb.Receipt(epoch=epoch, leases=[lease])}


def test_names_from_the_caller_stay_text_and_inside_the_folder():
    book = TradeBook(Path("books"), print)
    for epoch in (0, 1, 1):
        book.book("../" + "é" * 300, receipt(epoch, "=1+1"))
    assert only_record()["content"].tolist() == ["=1+1"] * 2
    assert next(Path("books").iterdir()).read_text().count(",'=1+1,") == 2


def test_trades_that_cannot_be_written_wait_for_the_next_epoch():
    log = []
    book = TradeBook(Path("books"), log.append)
    Path("books").write_text("in the way")
    book.book("job", receipt(0))
    assert "books/job.csv cannot be written" in log[-1]
    Path("books").unlink()
    book.book("job", receipt(1))
    assert only_record()["epoch"].tolist() == [0, 1]


@pytest.mark.parametrize(
    "rotate", [Path.unlink, lambda path: path.write_bytes(b"")], ids=["moved", "emptied"]
)
def test_a_record_that_was_rotated_starts_again_with_its_header(rotate):
    book = TradeBook(Path("books"), print)
    book.book("job", receipt(0))
    rotate(Path("books/job.csv"))
    book.book("job", receipt(1))
    assert only_record()["epoch"].tolist() == [1]
