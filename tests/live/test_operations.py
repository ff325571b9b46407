"""The files that operators install, each checked by the tool that reads it."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from edgemarket.live.steering import status
from tests.helpers import ROOT, check_flags
from tests.live.sidecar.servers import need_nginx

pytestmark = pytest.mark.processes
DEPLOY = ROOT / "deploy"
(GROUP,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]
HEALTHY = {
    "up": "1x40",
    "edgemarket_up": "1x40",
    "edgemarket_sidecar_up": "1x40",
    "edgemarket_disk_full": "0x40",
    "edgemarket_plan_age_seconds": "3500x40",
    "edgemarket_epoch_seconds": "3600x40",
    "edgemarket_copies": "500x40",
    "edgemarket_max_copies": "1000x40",
    "edgemarket_requests_total": "0+1000x40",
    "edgemarket_errors_total": "0+1x40",
    "edgemarket_shed_misses_total": "0+30x40",
    "edgemarket_shed_requests_total": "0x40",
    "edgemarket_sidecar_errors_total": "3x40",
}
FAULTS = [
    ({}, []),
    ({"up": "0x40"}, ["SteeringDown"]),
    ({"edgemarket_up": "0x40"}, ["CacheDown", "AllCachesDown"]),
    ({"edgemarket_errors_total": "0+50x40"}, ["ManyErrors"]),
    ({"edgemarket_plan_age_seconds": "8000x40"}, ["PlanStale"]),
    ({"edgemarket_sidecar_up": "0x40"}, ["SidecarDown"]),
    ({"edgemarket_sidecar_errors_total": "0+1x40"}, ["SidecarErrors"]),
    ({"edgemarket_disk_full": "1x40", "edgemarket_shed_misses_total": "0+500x40"}, ["DiskFull"]),
    ({"edgemarket_shed_requests_total": "0+500x40"}, ["SheddingLoad"]),
    ({"edgemarket_copies": "900x40"}, ["KeysZoneFull"]),
]


def checked_by(tool, *arguments):
    if not (path := shutil.which(tool) or shutil.which(tool, path="/usr/sbin")):
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([path, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


def test_the_units_are_sound_run_real_commands_and_none_is_roots():
    units = sorted(DEPLOY.glob("systemd/*.service"))
    for unit in units:
        text = unit.read_text()
        assert "\nUser=edgemarket\n" in text
        assert not re.search(r"^Exec\w+=[+!]|^PIDFile", text, re.MULTILINE)
        if command := re.search(r"^ExecStart=\S+/edgemarket (.*)", text.replace("\\\n", ""), re.MULTILINE):
            check_flags(shlex.split(command[1]))
        here = text.replace("/opt/edgemarket/bin/edgemarket", sys.executable).replace(
            "/usr/sbin/nginx", need_nginx()
        )
        Path(unit.name).write_text(here.replace("/bin/kill", "/bin/sh"))
    assert checked_by("systemd-analyze", "verify", *(f"./{unit.name}" for unit in units)) == ""


def test_logrotate_reads_its_settings():
    Path("settings").write_text(
        (DEPLOY / "logrotate/edgemarket").read_text().replace("su edgemarket edgemarket", "")
    )
    Path("settings").chmod(0o644)
    assert "error" not in checked_by("logrotate", "--debug", "--state=state", "settings").replace(
        "error.log", ""
    )


def test_each_alert_fires_for_its_own_fault_and_for_no_other():
    def case(changes, alerts):
        series = [
            {"series": f'{name}{{job="edgemarket"}}', "values": values}
            for name, values in (HEALTHY | changes).items()
        ]
        firing = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "input_series": series,
            "promql_expr_test": [{"expr": query, "eval_time": "30m", "exp_samples": firing}],
        }

    rules = str(DEPLOY / "prometheus/alerts.yml")
    cases = [case(*fault) | {"interval": "1m"} for fault in FAULTS]
    Path("cases.yml").write_text(yaml.safe_dump({"rule_files": [rules], "tests": cases}))
    checked_by("promtool", "check", "rules", rules)
    checked_by("promtool", "test", "rules", "cases.yml")
    names = [rule["alert"] for rule in GROUP["rules"]]
    assert {name for _, alerts in FAULTS for name in alerts} == set(names)
    assert re.findall(r"^## (\w+)$", (ROOT / "docs/how-to/runbook.md").read_text(), re.MULTILINE) == names


def test_the_dashboards_queries_are_promql():
    rules = [
        {"record": f"q{row}", "expr": one.replace("$__rate_interval", "1m")}
        for row, one in enumerate(QUERIES)
    ]
    Path("queries.yml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    checked_by("promtool", "check", "rules", "queries.yml")


def test_every_metric_that_they_name_is_served():
    class Station(dict):
        def __missing__(self, key):
            return "s1" if key == "name" else 1

    text = status.metrics({"epoch": 1, "plan_age_s": 1, "epoch_s": 1, "stations": [Station()]}).decode()
    served = {sample.name for family in text_string_to_metric_families(text) for sample in family.samples}
    named = re.findall(r"edgemarket_\w+", " ".join([*QUERIES, *(rule["expr"] for rule in GROUP["rules"])]))
    assert set(named) <= served
