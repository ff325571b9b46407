import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import edgemarket
from edgemarket.results.spreadsheets import read_csv
from edgemarket.runtime import driver
from edgemarket.runtime.grpc.server import SERVICE, HostServer
from edgemarket.runtime.party import Party
from tests.helpers import COMMAND, ROOT, background, cli, cli_json, decisions, load, run, same_decisions, sets
from tests.runtime.parties import write_certificate

pytestmark = pytest.mark.processes
EXTERNAL = ROOT / "examples/external.toml"
KEEN = {"providers.provider-1.value_of_time": 1.5}  # What both examples keep private.
TOKEN = "a-token-of-some-length"


def with_endpoint(settings):
    return edgemarket.run(
        load(
            EXTERNAL,
            {f"endpoints.studio.{key}": value for key, value in settings.items()} | {"faults.deadline_s": 30},
        ),
        runtime="grpc",
        actors=1,
    )


@contextmanager
def serving(command, **options):
    with background(command, **options) as server:
        yield server.stdout.readline().split()[-1]


def test_a_provider_that_imports_nothing_of_ours_takes_part():
    example = ROOT / "examples/outside_provider.py"
    assert "import edgemarket" not in example.read_text()
    assert "from edgemarket" not in example.read_text()
    with serving([sys.executable, example, "127.0.0.1:0"]) as address:
        result = with_endpoint({"address": address})
    assert same_decisions(result, run(EXTERNAL, KEEN))
    assert not same_decisions(result, run(EXTERNAL))


def talks_with(address, settings):
    telco = {"endpoints.studio": {"address": address, "agents": ["operator/operator-1"]}, "epochs": 1}
    return edgemarket.negotiate(load(EXTERNAL, settings | telco), runtime="grpc")["operators"]


def test_an_operator_that_imports_nothing_of_ours_bargains():
    example = ROOT / "examples/outside_operator.py"
    its_own = {"operators.operator-1": {"backhaul_cost_per_gb": 2, "sharing_cost": 100, "patience": 0.9}}
    assert not re.search("(import|from) edgemarket", example.read_text())
    with serving([sys.executable, example, "127.0.0.1:0"]) as address:
        for protocol in ("simultaneous", "posted"):
            settings = {"sharing.talks": protocol, "policy": "popular", "epochs": 1}
            inside = edgemarket.negotiate(load(EXTERNAL, settings | its_own), runtime="local")["operators"]
            assert talks_with(address, settings)["gain"].tolist() == pytest.approx(inside["gain"].tolist())
            assert inside["gain"].min() > 0


def test_a_party_hosts_an_operator_and_its_stations_with_private_settings():
    Path("own.toml").write_text(
        'agents = ["*/operator-2", "station/operator-2/*"]\n[operators.operator-2]\nreserve_price = 150'
    )
    with serving([*COMMAND, "agent", "serve", "--listen=localhost:0", "--config=own.toml"]) as address:
        result = with_endpoint(
            {"address": address, "agents": ["operator/operator-2", "station/operator-2/*"]}
        )
    assert same_decisions(result, run(EXTERNAL, {"operators.operator-2.reserve_price": 150}))
    assert not same_decisions(result, run(EXTERNAL))


@pytest.mark.campaign
def test_parties_and_ray_hosts_take_part_in_one_run_and_each_party_keeps_its_books():
    """The operator's stations are on Ray, so its mail with them passes between the two kinds of host."""
    Path("own.toml").write_text("[operators.operator-2]\nreserve_price = 150")
    Path("token").write_text(TOKEN)
    serve = [*COMMAND, "agent", "serve", "--listen=localhost:0", "--config=own.toml", "--token-file=token"]
    with (
        Path("log").open("w") as log,
        serving([sys.executable, ROOT / "examples/outside_provider.py", "127.0.0.1:0"], stderr=log) as studio,
        serving(serve, stderr=log) as telco,
    ):
        endpoints = {
            "studio.address": studio,
            "telco.address": telco,
            "telco.agents": ["operator/operator-2"],
        }
        command = [
            "run",
            EXTERNAL,
            "--actors=3",
            *sets({f"endpoints.{key}": one for key, one in endpoints.items()}),
        ]
        assert "token is missing" in cli(*command, "--runtime=grpc", code=2).stderr
        summary = cli_json(*command, "--set=endpoints.telco.token_file=token", "--out=mixed")
    trades = run(EXTERNAL, KEEN | {"operators.operator-2.reserve_price": 150}, out="local")["trades"]
    assert decisions("mixed") == decisions("local")
    assert (summary["runtime"], summary["nodes"], list(summary["hosts_at"].values())) == ("ray", 1, [1, 1, 3])
    assert not [note for note in summary["assumptions"] if "endpoints" in note]
    (book,) = Path("agent-trades").glob("external-*-market.csv")
    assert read_csv(book)["price"].sum() == pytest.approx(
        trades.query("operator == 'operator-2'")["price"].sum()
    )
    for event in (
        r"refused \S+: the token is",
        "opened run .*: operator/operator-2",
        "closed run",
        "Epoch 1: .* at s",
    ):
        assert re.search(event, Path("log").read_text())


def test_a_run_that_lost_a_party_says_so_last():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        settings = sets({"endpoints.studio.address": address, "faults.deadline_s": 2})
        done = cli("run", EXTERNAL, "--runtime=grpc", "--actors=1", *settings)
    cause = f"endpoint 'studio' at {address}: UNAVAILABLE, Failed to connect to remote host"
    assert f"warning: Waiting for {cause}" in done.stderr
    assert done.stdout.splitlines()[-1].startswith(
        f"This run lost provider/provider-1 from epoch 0 to the end, under market: {cause}"
    )


@pytest.fixture
def guarded():
    server = HostServer("127.0.0.1:0", Party(["provider/provider-1"]), TOKEN)
    Path("token").write_text(TOKEN)
    yield {"address": server.address, "token_file": "token"}
    server.stop()


def test_no_token_a_wrong_token_and_another_partys_agent_are_refused(guarded):
    Path("wrong").write_text(TOKEN[::-1])
    for change, cause in (
        ({"token_file": None}, "token is missing or wrong"),
        ({"token_file": "wrong"}, "token is missing or wrong"),
        ({"agents": ["provider/provider-2"]}, "provider/provider-2 is not this party's agent"),
    ):
        with pytest.raises(edgemarket.InputError, match=f"endpoint 'studio'.*{cause}"):
            with_endpoint(guarded | change)
    assert not with_endpoint(guarded).summary["failed_agents"]


def test_a_server_runs_no_code_that_the_caller_sends(guarded):
    scenario = load(
        ROOT / "examples/patient.toml", {"endpoints.studio": guarded | {"agents": ["provider/provider-1"]}}
    )
    with pytest.raises(edgemarket.InputError, match="only the classes that its own party names"):
        edgemarket.run(scenario, runtime="grpc", actors=1)


def test_health_and_a_version_mismatch(guarded, monkeypatch):
    with grpc.insecure_channel(guarded["address"], [("grpc.enable_http_proxy", 0)]) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=SERVICE), timeout=10
        )
    assert health.status == health.SERVING
    monkeypatch.setattr("edgemarket.engine.run._compile_kernels", lambda *_: None)
    monkeypatch.setattr(driver, "PROTOCOL", 99)
    with pytest.raises(edgemarket.InputError, match="version mismatch: the coordinator speaks version 99"):
        with_endpoint(guarded)


def test_beyond_loopback_a_server_needs_tls_and_a_token():
    with pytest.raises(edgemarket.InputError, match="needs TLS and a token"):
        HostServer("0.0.0.0:0", Party(["*"]), TOKEN)


def test_an_endpoint_that_stays_silent_is_dropped():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = {"endpoints.studio.address": f"127.0.0.1:{mute.getsockname()[1]}", "faults.deadline_s": 4}
        result = edgemarket.run(load(EXTERNAL, settings), runtime="grpc", actors=1)
    assert result.summary["failed_agents"] == ["provider/provider-1"]
    assert set(result["trades"]["provider"]) == {"provider-2", "provider-3"}


@contextmanager
def namespace(*prefix):
    """Yields the id of a process that holds it open, and the command that enters it."""
    with background([*prefix, "sh", "-c", "ip link set lo up && echo up && exec sleep 600"]) as holder:
        if holder.stdout.readline() != "up\n":
            pytest.skip("may not make network namespaces here")
        yield holder.pid, ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


@pytest.mark.skipif(sys.platform != "linux", reason="network namespaces are Linux's")
def test_a_market_over_tls_between_two_network_namespaces():
    write_certificate("10.9.8.2")
    Path("token").write_text(TOKEN)
    with (
        namespace("unshare", "--map-root-user", "--net") as (_, here),
        namespace(*here, "unshare", "--net") as (pid, there),
    ):
        subprocess.run(
            [
                *here,
                "ip",
                "link",
                "add",
                "wire",
                "type",
                "veth",
                "peer",
                "name",
                "wire",
                "netns",
                str(pid),
            ],
            check=True,
        )
        for side, address in ((here, "10.9.8.1"), (there, "10.9.8.2")):
            subprocess.run(
                [*side, "sh", "-c", f"ip addr add {address}/24 dev wire && ip link set wire up"],
                check=True,
            )
        serve = ["agent", "serve", "--listen=10.9.8.2:7001", "--cert=cert", "--key=key", "--token-file=token"]
        with serving([*there, *COMMAND, *serve, "--config", ROOT / "examples/party.toml"]) as address:
            command = [
                "run",
                EXTERNAL,
                "--runtime=grpc",
                f"--set=endpoints.studio.address={address}",
                "--out=tls",
            ]
            assert "needs ca_file and token_file" in cli(*command, prefix=here, code=2).stderr
            cli(
                *command,
                *sets({"endpoints.studio.ca_file": "cert", "endpoints.studio.token_file": "token"}),
                prefix=here,
            )
    run(EXTERNAL, KEEN, out="local")
    assert decisions("tls") == decisions("local")
