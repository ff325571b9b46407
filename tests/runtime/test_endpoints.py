"""Parties that have a bad minute, over real gRPC. Our own hosts are local here; test_ray.py has them on Ray."""

import re
import shutil
import time
from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine import deployment
from edgemarket.engine.deployment import Launch
from edgemarket.engine.run import run_scenario
from edgemarket.party_file import read_party
from edgemarket.results.display.headlines import losses_line
from edgemarket.runtime.grpc import connection
from edgemarket.runtime.grpc.server import HostServer
from edgemarket.runtime.party import Party
from tests.helpers import LEARNING, MARKET, ROOT, load, news_trace, run, same_decisions, saved
from tests.runtime.parties import Nat, bodies, keep_our_hosts_local, party_server, write_certificate

pytestmark = pytest.mark.slow
TOWN = MARKET | {"epochs": 5, "stations.operators": 2}
PROVIDER = "provider/provider-1"


@pytest.fixture(autouse=True)
def _our_hosts_are_local(monkeypatch):
    keep_our_hosts_local(monkeypatch)


@pytest.fixture(autouse=True, scope="module")
def _kernels_are_loaded():
    """Or loading them could use up a short deadline."""
    run(TOWN)


def town(address, deadline_s=60, settings=TOWN, tables=None, **keys):
    endpoint = {"address": address, "agents": [PROVIDER], **keys}
    return load(settings | {"endpoints.studio": endpoint, "faults.deadline_s": deadline_s}, **tables or {})


def run_with(scenario, shown=None):
    lines = [] if shown is None else shown
    return run_scenario(scenario, Launch("grpc", progress=lambda doing, share: lines.append(doing)))


class Spell:
    """Calls fail from the party's first offer on, for a while."""

    def __init__(self, status, seconds, methods=("Open", "Step")):
        self.status, self.seconds, self.methods = status, seconds, methods
        self.until, self.failures = None, 0

    def __call__(self, method, request):
        if self.until is None and bodies(request, "offer"):
            self.until = time.monotonic() + self.seconds
        if self.until and time.monotonic() < self.until and method in self.methods:
            self.failures += 1
            return self.status
        return None


@pytest.mark.parametrize(
    ("spell", "restarts"),
    [
        (Spell("INTERNAL", 5, ["Step"]), range(1, 9)),
        (Spell("INTERNAL", 3), [1]),
        (Spell("UNAVAILABLE", 5), [0]),
        (Spell("RESOURCE_EXHAUSTED", 3), [0]),
        (Spell("DEADLINE_EXCEEDED", 3), [0]),
    ],
    ids=lambda value: getattr(value, "status", ""),
)
def test_a_party_that_fails_for_some_seconds_changes_nothing(spell, restarts, caplog):
    shown = []
    with party_server(spell) as address:
        result = run_with(town(address), shown)
    assert same_decisions(result, run(TOWN))
    assert not result.summary["failed_agents"]
    assert result.summary["restarts"] in restarts
    assert 0 < spell.failures < 12
    notice = rf"aiting for endpoint 'studio' at {address}: {spell.status}, a bad minute \(\d\d s left\)"
    assert re.search(notice, "\n".join(shown))
    assert re.search(notice, caplog.text)


def test_a_party_keeps_its_bargainer_to_itself():
    shutil.copy(ROOT / "examples/firm.py", ".")
    saved(
        '[operators.operator-1]\nbargainer = "firm:Firm"\nbargainer_options = { hold_rounds = 5 }', "own.toml"
    )
    with party_server(party=read_party(Path("own.toml"), ["*"])[0]) as address:
        telco = {"endpoints.telco": {"address": address, "agents": ["operator/operator-1"]}}
        plain = {"epochs": 1, "stations.count": 6, "stations.operators": 2}
        outside = edgemarket.negotiate(load(plain | telco), runtime="grpc")
    inside = edgemarket.negotiate(load(ROOT / "examples/firm.toml"), runtime="local")
    assert outside["offers"].equals(inside["offers"])


def test_talks_wait_for_a_party_too():
    failures = iter(["INTERNAL"] * 5)
    with party_server(lambda method, _: next(failures, None) if method == "Step" else None) as address:
        result = edgemarket.negotiate(
            town(address, settings=TOWN | {"epochs": 1}, agents=["operator/*-2"]), runtime="grpc"
        )
    assert next(failures, None) is None
    expected = edgemarket.negotiate(load(TOWN | {"epochs": 1}), runtime="local")
    assert result.summary["transcript"] == expected.summary["transcript"]


class Away:
    """The party fails in these epochs of the first policy. `tries` are the epochs in which it failed."""

    def __init__(self, monkeypatch, status, epochs, methods=("Open", "Step")):
        self.status, self.epochs, self.methods, self.tries = status, epochs, methods, set()
        self.now, readmit_hosts = -1, deployment.Deployment.readmit_hosts

        def counted(deployed, epoch):
            self.now += 1
            readmit_hosts(deployed, epoch)

        monkeypatch.setattr(deployment.Deployment, "readmit_hosts", counted)

    def __call__(self, method, request):
        if self.now in self.epochs and method in self.methods:
            self.tries.add(self.now)
            return self.status
        return None


@pytest.mark.parametrize(
    ("status", "agents", "learning"),
    [
        ("UNAVAILABLE", [PROVIDER], False),
        ("INTERNAL", ["operator/operator-2", "station/operator-2/*"], False),
        ("UNAVAILABLE", ["operator/operator-2", "station/operator-2/*", PROVIDER], True),
    ],
)
def test_a_dropped_party_rejoins_as_after_a_scripted_outage(monkeypatch, status, agents, learning):
    settings = (LEARNING | {"stations.operators": 2} if learning else TOWN) | {"baselines": True}
    tables = {"trace": news_trace(requests=1500)} if learning else {}
    outages = [{"agent": agent, "first_epoch": 1, "return_epoch": 3} for agent in agents]
    expected = run(settings | {"faults.outages": outages}, **tables)
    with party_server(Away(monkeypatch, status, [1, 2])) as address:
        result = run_with(town(address, 2, settings, tables, agents=agents))
    assert same_decisions(result, expected)
    assert result["ledger"].equals(expected["ledger"])
    for name, figures in expected.summary["baselines"].items():  # Endpoints are sent longer messages.
        control = {key: figures[key] for key in ("control_mb", "control_mbps")}
        assert result.summary["baselines"][name] | control == figures
    (loss,) = result.summary["losses"]
    assert (loss["agents"], loss["first_epoch"], loss["return_epoch"]) == (
        expected.summary["failed_agents"],
        1,
        3,
    )
    assert (
        f"from epoch 1 until epoch 3, under market: endpoint 'studio' at {address}: {status}"
        in losses_line(result.summary)[0]
    )


def test_each_failed_return_doubles_the_absence(monkeypatch):
    away = Away(monkeypatch, "INTERNAL", range(1, 7), ["Step"])
    with party_server(away) as address:
        result = run_with(town(address, 1, TOWN | {"epochs": 10}))
    assert away.tries == {1, 2, 3, 5}
    assert [(one["first_epoch"], one["return_epoch"]) for one in result.summary["losses"]] == [(1, 9)]


def test_a_baseline_does_not_wait_again_for_a_party_that_is_gone(monkeypatch):
    with party_server(Away(monkeypatch, "UNAVAILABLE", range(4, 99))) as address:
        shown = []
        result = run_with(town(address, 2, TOWN | {"baselines": True}), shown)
    assert not [line for line in shown[shown.index("none: epoch 1 of 5, round 1") - 2 :] if "s left" in line]
    assert [(one["policy"], one["first_epoch"]) for one in result.summary["losses"]] == [
        ("market", 4),
        ("none", 0),
    ]


def test_a_resumed_run_lets_a_dropped_party_back_in(monkeypatch):
    away = Away(monkeypatch, "UNAVAILABLE", [1, 2])

    def stop(doing, share):
        if doing.startswith("market: epoch 3"):
            raise KeyboardInterrupt

    with party_server(away) as address:
        with pytest.raises(KeyboardInterrupt):
            run_scenario(town(address, 2), Launch("grpc", out=Path("run"), progress=stop))
        result = run_scenario(town(address, 2), Launch("grpc", out=Path("run"), resume=True))
    assert same_decisions(
        result, run(TOWN | {"faults.outages": [{"agent": PROVIDER, "first_epoch": 1, "return_epoch": 2}]})
    )


def test_a_party_with_all_the_stations_leaves_its_cause(monkeypatch):
    with (
        party_server(Away(monkeypatch, "UNAVAILABLE", [1])) as address,
        pytest.raises(edgemarket.RunError, match=r"Every station is down.*endpoint 'studio'.*UNAVAILABLE"),
    ):
        run_with(town(address, 1, agents=["station/*"]))


@pytest.mark.parametrize(("pings", "restarts"), [(True, 0), (False, 1)])
def test_a_connection_that_goes_silent_is_replaced(monkeypatch, pings, restarts):
    """Keepalive notices within the deadline. Where a proxy answers the pings, the deadline does."""
    if not pings:
        connect = connection.grpc.insecure_channel
        monkeypatch.setattr(
            connection.grpc,
            "insecure_channel",
            lambda address, options: connect(address, [one for one in options if "_ms" not in one[0]]),
        )
    nat, offers = Nat(), []

    def forget_once(method, request):
        if bodies(request, "offer") and not offers:
            offers.append(request)
            nat.forget()

    with party_server(forget_once) as address, nat.relaying_to(address):
        result = run_with(town(nat.address, 6))
    assert same_decisions(result, run(TOWN))
    assert (result.summary["failed_agents"], result.summary["restarts"]) == ([], restarts)


def test_a_server_with_default_options_bears_the_pings_of_a_slow_round():
    rounds = []

    def slow_once(method, request):
        if bodies(request, "offer"):
            rounds.append(request.round)
            time.sleep(5 if len(rounds) == 1 else 0)

    with party_server(slow_once) as address:
        assert run_with(town(address, 8)).summary["restarts"] == 0
    assert len(rounds) == len(set(rounds))


def test_a_message_over_a_partys_limit_stops_the_run_and_says_so():
    with (
        party_server(options=[("grpc.max_receive_message_length", 600)]) as address,
        pytest.raises(
            edgemarket.InputError, match=r"endpoint 'studio'.* needs a higher limit on the size of a message"
        ),
    ):
        run_with(town(address))


@pytest.mark.parametrize(
    ("certified", "authority", "fault"),
    [
        ("127.0.0.1", "other", "not signed by ca_file"),
        ("127.0.0.2", "cert", "for another host name"),
        ("127.0.0.1", "key", "holds no certificate"),
        (None, "other", "does not speak TLS"),
    ],
)
def test_a_fault_of_tls_stops_the_run_without_a_wait(certified, authority, fault, caplog):
    write_certificate("127.0.0.1")
    Path("cert").rename("other")
    write_certificate(certified or "127.0.0.1")
    server = HostServer("127.0.0.1:0", Party(["*"]), tls=certified and (Path("cert"), Path("key")))
    try:
        with pytest.raises(edgemarket.InputError, match=f"TLS with endpoint 'studio' .* failed: .*{fault}"):
            run_with(town(server.address, ca_file=authority))
    finally:
        server.stop()
    assert "Waiting" not in caplog.text
