import socket
from pathlib import Path

import pytest
from typer.testing import CliRunner

from edgemarket.cli.app import app
from edgemarket.engine.deployment import LOCAL
from edgemarket.engine.preflight import idle_keys
from edgemarket.errors import InputError
from edgemarket.party_file import read_party
from tests.helpers import ROOT, load, saved

ORIGIN = "live --runtime=local --out=service --listen=127.0.0.1:0 --origin=http://127.0.0.1:1"
CACHE = 'origin = "http://127.0.0.1:1"\nfolder = "cache"\ncache_mb = 5\nlisten = '


def refusal(command):
    with pytest.raises(InputError) as caught:
        CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert not list(Path().glob("service/*"))
    return str(caught.value)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("live", "Give --origin URL to serve real users, or --trace"),
        (ORIGIN, "8 of the stations have no cache, such as station/operator-1/s1. Add --start-caches"),
        (f"{ORIGIN} --start-caches", "apt install nginx-light"),
        ("live --trace=keys.txt", "apt install nginx-light"),
        ("live --trace=keys.txt --out=service --resume", "cannot be resumed"),
        (f"{ORIGIN} --trace=keys.txt", "but not both"),
        (f"{ORIGIN}/videos", "with no path"),
        (f"{ORIGIN} --listen=8080", "not an address of the form HOST:PORT"),
        (f"{ORIGIN} --policy=greedy", "market, or lru"),
        (f"{ORIGIN} hu2016", "in the flow model, and not in overlap"),
        (f"{ORIGIN} sun2016", "in the flow model, and not in queue"),
        (f"{ORIGIN} --start-caches --set=stations.count=300", "above the limit of 256"),
        (f"{ORIGIN} --start-caches --token-file=keys.txt", "a token is at least"),
        (f"{ORIGIN} --cert=keys.txt", "needs both --cert and --key"),
        (f"{ORIGIN} --cert=keys.txt --key=keys.txt", "are not a certificate and its unencrypted key"),
        (f"{ORIGIN} --no-steering", "must name a port"),
        ("steer service", "not the folder of a live run"),
        ("purge service /a", "not the folder of a live run"),
        ("purge service videos/1", "is not a path"),
    ],
)
def test_bad_input_is_named_and_leaves_the_folder_free(command, words, monkeypatch):
    monkeypatch.setenv("EDGEMARKET_NGINX", "/nowhere/nginx")
    saved("a\nb\n", "keys.txt")
    assert words in refusal(command)


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"127.0.0.1:{other.getsockname()[1]}"
        assert (
            refusal(f"{ORIGIN} --listen={address}") == f"Cannot listen on {address}: Address already in use."
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'[caches.s1]\n{CACHE}"127.0.0.1:80"', "named as its station"),
        (f'[caches."station/a/b"]\n{CACHE}"0.0.0.0:80"', "url must say where users reach"),
        (f'[caches."station/a/b"]\n{CACHE}"127.0.0.1:80; root /"', "not an address"),
        (f'[caches."station/a/b"]\n{CACHE}"127.0.0.1:80"\ninner_port = 80', "two ports"),
        (f'agents = ["provider/*"]\n[caches."station/a/b"]\n{CACHE}"127.0.0.1:80"', "does not host"),
        ("".join(f'[caches."station/a/{n}"]\n{CACHE}"127.0.0.1:8{n}"\n' for n in "05"), "share the folder"),
    ],
)
def test_a_bad_cache_in_a_partys_file_is_named(text, words):
    with pytest.raises(InputError, match=words):
        read_party(saved(text, "site.toml"), [])


def test_the_example_of_a_site_hosts_its_station():
    party, caches = read_party(ROOT / "examples/site.toml", [])
    assert party.agents == ["station/ours/west"]
    assert caches["station/ours/west"].inner.port == 8081


def test_the_keys_that_a_live_run_does_not_read_are_told():
    read = {"trace.step_s": 5, "trace.half_life_epochs": 2, "live.fill_mbps": 1, "contents.providers": 2}
    unread = {
        "links.peer_ms": 5,
        "contents.count": 9,
        "trace.speedup": 2,
        "live.requests_per_s": 1,
        "baselines": False,
    }
    scenario = load(read | unread)
    assert idle_keys(scenario, LOCAL, "live").keys() - {"placement.bound_iterations"} == unread.keys()
    assert idle_keys(scenario, LOCAL, "run").keys() >= {"trace.step_s", "live.fill_mbps"}
