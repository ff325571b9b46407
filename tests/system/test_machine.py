from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine import deployment
from edgemarket.engine.deployment import Launch
from edgemarket.runtime.ray import environment
from edgemarket.system import machine
from tests.helpers import load

V1 = "4:memory:/jobs/one\n1:cpu,cpuacct:/jobs/one\n0::/\n"


@pytest.fixture
def cgroups(monkeypatch):
    def lay_out(own, files):
        for name, text in {
            "proc/self/cgroup": own,
            **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
        }.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n".replace("\n\n", "\n"))

    monkeypatch.setattr(machine, "_ROOT", Path.cwd())
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    return lay_out


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "400000 100000"}, 4),
        (V1, {"cpu/jobs/one/cpu.cfs_quota_us": -1, "cpu/jobs/one/cpu.cfs_period_us": 100000}, 64),
        (V1, {"cpu/cpu.cfs_quota_us": 100000, "cpu/cpu.cfs_period_us": 50000}, 2),  # As Docker shows it.
    ],
)
def test_cores_keep_within_a_quota(cgroups, own, files, cores):
    cgroups(own, files)
    assert machine.cores() == cores


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/a",
            {
                "a/memory.max": "max",
                "memory.max": 9000,
                "memory.current": 5000,
                "memory.stat": "inactive_file 7",
            },
        ),
        (
            V1,
            {
                "memory/jobs/memory.limit_in_bytes": 9000,
                "memory/jobs/memory.usage_in_bytes": 5000,
                "memory/jobs/memory.stat": "active_file 1\ntotal_active_file 7",
            },
        ),
    ],
)
def test_spare_memory_keeps_within_a_limit(cgroups, own, files):
    cgroups(own, files)
    assert machine.spare_bytes() == 4007


def test_more_hosts_than_memory_holds_are_refused_and_auto_takes_fewer(cgroups):
    cgroups("0::/", {"memory.max": 700 * 10**6, "memory.current": 0})
    with (
        pytest.raises(
            edgemarket.InputError, match=r"7 would need 770 MB, and 700 MB are free. Use --actors 6 or fewer"
        ),
        deployment.deploy(load(), Launch("grpc", 7)),
    ):
        pass
    for actors, hosts in ((6, 6), ("auto", 3)):
        with deployment.deploy(load(), Launch("grpc", actors)) as deployed:
            assert deployed.hosting()["actors"] == hosts


def test_a_temporary_folder_is_too_long_for_sockets_by_its_bytes(monkeypatch):
    monkeypatch.setattr(environment.tempfile, "tempdir", "/tmp/" + "あ" * 12)
    folder = environment.scratch_folder()
    folder.rmdir()
    assert folder.parent == Path("/tmp")
