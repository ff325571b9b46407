"""What many tests need: quick runs, hand-made networks, real processes and the public data."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest
import typer

import edgemarket
from edgemarket import delay_models
from edgemarket.cli.app import app
from edgemarket.runtime.host import LocalHosts
from edgemarket.runtime.mailbox import Mailbox
from edgemarket.runtime.shard_mail import ShardMail
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.system.processes import end, with_descendants

POLICIES_OF = {
    name: list(delay_models.load(model.playbook).policies) for name, model in delay_models.MODELS.items()
}
ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "edgemarket"]
SMALL = {"stations.count": 4, "contents.count": 60, "stations.cache_mb": 300, "epochs": 2}
MARKET = SMALL | {"market.block_mb": 60, "market.replacement_fee": 1, "operators.*.strategy": "adaptive"}
LINKS = {"links": {"origin_ms": 3000, "hub_size": 3, "hub_mbps": 20, "peer_ms": 200}}
SHARDS = {"coordinator.shard_stations": 6}
SHARDED = SMALL | SHARDS | {"stations.count": 24, "stations.operators": 2}
LEARNING = {"stations.count": 6, "stations.cache_mb": 5, "epoch_s": 1200}
STEP = LocalHosts.step


def reference(name):
    return json.loads((ROOT / "tests/reference" / f"{name}.json").read_text())["cases"]


def data(name):
    if "EDGEMARKET_DATA" not in os.environ:
        pytest.skip("EDGEMARKET_DATA does not name the folder of public data")
    return Path(os.environ["EDGEMARKET_DATA"], name)


def load(source="demo", settings=None, **tables):
    if isinstance(source, dict):
        return edgemarket.load_scenario(POLICY_ONLY | source, **tables)
    return edgemarket.load_scenario(source, POLICY_ONLY | (settings or {}), **tables)


def run(source="demo", settings=None, *, actors="auto", out=None, **tables):
    return edgemarket.run(load(source, settings, **tables), runtime="local", actors=actors, out=out)


def delay_s(source, settings=None, **tables):
    return run(source, settings, **tables).summary["mean_delay_s"]


@contextmanager
def tapped_mail():
    """Yields a list that fills with each round's number, sender and post, on the local runtime."""
    sent, dispatch = [], Mailbox.dispatch

    def tapped(mailbox, number, written):
        sent.extend((number, sender, post) for sender, posts in written for post in posts)
        return dispatch(mailbox, number, written)

    with mock.patch.object(Mailbox, "dispatch", tapped):
        yield sent


@contextmanager
def tapped_shards():
    """As `tapped_mail`, for what agents write within shards: each shard's mail, the sender and the post."""
    sent, dispatch = [], ShardMail.dispatch

    def tapped(mail, sender, posts):
        posts = list(posts)
        sent.extend((mail, sender, post) for post in posts)
        return dispatch(mail, sender, posts)

    with mock.patch.object(ShardMail, "dispatch", tapped):
        yield sent


def news_trace(seed=0, requests=6000, duration_s=7200, life_s=900, stories=150, **columns):
    """Stories of 1 MB that are born at any time, are asked for most at first, and fade."""
    random = np.random.default_rng(seed)
    born_s, appeal = random.uniform(-life_s, duration_s, stories), 1 / np.arange(2, stories + 2)
    story = random.choice(stories, requests, p=appeal / appeal.sum())
    table = {"time": born_s[story] + random.exponential(life_s, requests), "id": story, "size_mb": 1.0}
    trace = pd.DataFrame(table | {"client": random.integers(1000, size=requests)} | columns)
    trace = trace.query("0 <= time < @duration_s").sort_values("time", ignore_index=True)
    return trace.assign(time=trace["time"] - trace["time"][0])


def same_decisions(one, other):
    return len(one["placement"]) > 0 and all(
        one[table].equals(other[table]) for table in ("placement", "trades", "loads")
    )


def tables(position_m, cache_mb, size_mb, rate_per_s, zones_m=None, **columns):
    """Explicit tables whose ids are row numbers. Demand is by station unless zones are given."""
    position_m, rate_per_s = np.array(position_m, float), np.array(rate_per_s)
    place, content = np.indices(rate_per_s.shape).reshape(2, -1)
    where = {"station": place}
    if zones_m is not None:
        x_m, y_m = np.array(zones_m)[place].T
        where = {"x_m": x_m, "y_m": y_m}
    return {
        "sites": {
            "id": range(len(position_m)),
            "x_m": position_m[:, 0],
            "y_m": position_m[:, 1],
            "cache_mb": cache_mb,
            **columns,
        },
        "contents": {"id": range(len(size_mb)), "size_mb": size_mb},
        "demand": {**where, "content": content, "rate_per_s": rate_per_s.ravel()},
    }


def saved(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def in_a_row(count):
    return [(100.0 * number, 0.0) for number in range(count)]


def cached(result, shape):
    table = np.zeros(shape, bool)
    table[tuple(result["placement"][column].astype(int) for column in ("station", "content"))] = True
    return table


def sets(settings):
    return [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]


def cli(*arguments, code=0, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def check_flags(words):
    """That a command which cannot be run here at least names real commands and flags."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    known = {flag for parameter in command.params for flag in parameter.opts}
    assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@contextmanager
def background(command, **options):
    process = psutil.Popen([*map(str, command)], stdout=subprocess.PIPE, text=True, **options)
    try:
        yield process
    finally:
        end([process])
        process.stdout.close()


def on_small_disks(options, *folders):
    """A prefix for a command that sees these folders as new file systems, with the given mount options."""
    mounts = "".join(
        f"mkdir -p {folder} && mount -t tmpfs -o {options} none {folder} && " for folder in folders
    )
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'{mounts}exec "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs leave to make a mount namespace")
    return prefix


def wait_for(condition, what, timeout_s=180):
    until = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < until, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]


def kill_and_wait_for_orphans(process):
    family = with_descendants([process])
    process.kill()
    wait_for(lambda: not alive(family), "the orphans to end", 30)


def decisions(folder):
    return [(Path(folder) / f"{name}.csv").read_bytes() for name in ("placement", "trades", "ledger")]


def browser(playwright):
    """It can reach nothing but loopback."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    return playwright.chromium.launch(
        executable_path=chromium, args=["--disable-background-networking", "--disable-quic", rules]
    )


def in_campaign(*values):
    """A case that only `make campaign` has time for."""
    return pytest.param(*values, marks=pytest.mark.campaign)
