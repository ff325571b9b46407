"""The container files, as far as they can be checked with no container engine and no build."""

import re
import shlex
import shutil
import subprocess
import tomllib
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

import kubernetes_validate
import pydantic
import pytest
import yaml
from pydantic.alias_generators import to_camel

from edgemarket.runtime.grpc.server import HostServer
from edgemarket.runtime.party import Party
from tests.helpers import ROOT, check_flags


def checked_pod(template):
    wrapped = {"apiVersion": "v1", "kind": "PodTemplate", "metadata": {"name": "pod"}, "template": template}
    kubernetes_validate.validate(wrapped, "1.33", strict=True)


Pod = Annotated[dict, pydantic.AfterValidator(checked_pod)]


# The fields that we use of KubeRay's `ray.io/v1`, with their types and whether they are required, as its
# rayjob_types.go and raycluster_types.go state them. Look a field up there before adding it.
class Part(pydantic.BaseModel, extra="forbid", strict=True, alias_generator=to_camel):
    pass


class AuthOptions(Part):
    mode: Literal["disabled", "token"] | None = None


class HeadGroup(Part):
    template: Pod
    ray_start_params: dict[str, str] = {}


class WorkerGroup(HeadGroup):
    group_name: str
    min_replicas: int
    max_replicas: int
    replicas: int = 0


class ClusterSpec(Part):
    head_group_spec: HeadGroup
    worker_group_specs: list[WorkerGroup] = []
    auth_options: AuthOptions | None = None
    ray_version: str = ""


class JobSpec(Part):
    entrypoint: str = ""
    ray_cluster_spec: ClusterSpec | None = None
    submitter_pod_template: Pod | None = None
    shutdown_after_job_finishes: bool = False
    ttl_seconds_after_finished: int = 0


class RayJob(Part):
    api_version: Literal["ray.io/v1"]
    kind: Literal["RayJob"]
    metadata: dict
    spec: JobSpec


JOB = (ROOT / "deploy/rayjob.yaml").read_text()
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
COPIED = {path for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.MULTILINE) for path in line.split()}


def test_the_ray_job_fits_kuberays_schema_and_has_it_send_a_token():
    assert RayJob(**yaml.safe_load(JOB)).spec.ray_cluster_spec.auth_options.mode == "token"


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("authOptions", "authOption"), ('num-cpus: "0"', "num-cpus: 0"), ("resources:", "resource:")],
)
def test_the_schema_would_show_a_slip(right, wrong):
    with pytest.raises((pydantic.ValidationError, kubernetes_validate.ValidationError)):
        RayJob(**yaml.safe_load(JOB.replace(right, wrong)))


def test_compose_builds_its_image_once_and_never_pulls_it():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"].values()
    assert len({service["image"] for service in services}) == 1
    assert [("build" in one, one["pull_policy"]) for one in services] == [(True, "build")] + [
        (False, "never")
    ] * 4


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
@pytest.mark.processes
def test_docker_compose_accepts_the_file():
    done = subprocess.run(
        ["docker-compose", "--file", ROOT / "deploy/compose.yaml", "config"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    config = yaml.safe_load(done.stdout)
    assert set(config["services"]) == {"head", "worker", "city", "provider", "market"}
    assert Path(config["services"]["head"]["build"]["context"]).samefile(ROOT)
    assert config.get("name", "edgemarket") == "edgemarket"  # Version 1 does not show it.


def test_the_image_copies_what_the_build_of_the_wheel_reads():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"pyproject.toml", project["readme"], *project["license-files"]} <= COPIED


def test_the_deployment_files_agree_with_the_product():
    compose, job = (
        yaml.safe_load((ROOT / "deploy" / name).read_text()) for name in ("compose.yaml", "rayjob.yaml")
    )
    commands = [job["spec"]["entrypoint"]]
    for service in compose["services"].values():
        commands.append(" ".join(service["command"]))
        assert (
            set(re.findall(r"/run/secrets/([\w-]+)", str(service)))
            <= set(service["secrets"])
            <= set(compose["secrets"])
        )
        assert all((ROOT / path).exists() for path in re.findall(r"/app/([\w./]+)", commands[-1]))
    for command in (command for command in commands if "edgemarket " in command):
        check_flags(shlex.split(command.partition("edgemarket ")[2]))
    assert job["spec"]["rayClusterSpec"]["rayVersion"] == version("ray")
    assert all((ROOT / path).exists() for path in COPIED)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
@pytest.mark.processes
def test_the_secrets_script_makes_what_compose_and_a_server_need():
    subprocess.run(["sh", ROOT / "deploy/make-secrets.sh", "made"], check=True, capture_output=True)
    assert {path.name for path in Path("made").iterdir()} == set(
        yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["secrets"]
    )
    HostServer(
        "127.0.0.1:0", Party(["*"]), tls=(Path("made/provider-cert"), Path("made/provider-key"))
    ).stop()
