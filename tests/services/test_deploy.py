"""Compose and Kubernetes, as far as they can be checked without an engine or a cluster."""

import re
import shutil
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.services.processes import TIELINE, environment

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DSOS = [f"dso-{k:02}" for k in range(1, 11)]
OPERATORS = ["tso", *DSOS]
KUBERNETES = ROOT / "deploy" / "kubernetes"


def mounts(name):
    return [volume.split(":") for volume in SERVICES[name]["volumes"]]


def test_the_compose_file_fits_its_schema():
    command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, *command, ROOT / "docker-compose.yml"], check=True)


@pytest.mark.parametrize("name", OPERATORS)
def test_a_container_gets_only_its_own_files_and_a_loopback_port(name):
    files = [ROOT / source for source, *_ in mounts(name) if source.startswith(".")]
    config = tomllib.loads(files[0].read_text())
    assert [file.name for file in files] == [f"{name}.toml", config["network"], config["profiles"]]
    assert all(file.is_file() for file in files)
    volumes = {source for source, *_ in mounts(name) if not source.startswith(".")}
    assert volumes - {"slots"} == {f"{name}-secrets", f"{name}-state"} <= set(COMPOSE["volumes"])
    assert all(port.startswith("127.0.0.1:") for port in SERVICES[name]["ports"])
    assert SERVICES[name]["user"] == "10001:10001"


def test_the_image_holds_no_case_and_owns_each_volume():
    assert "services/tieline_federation/cases" in (ROOT / ".dockerignore").read_text().split()
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    assert re.search('ARG OPERATORS="(.*)"', dockerfile)[1].split() == OPERATORS


class Host:
    """Gives each service a folder that holds only its mounts, and a loopback port for its name."""

    def __init__(self, root, stack):
        self.root, self.stack, self.ports = root, stack, {}

    def start(self, name, command=None):
        box = self.root / name
        for source, target, *_ in mounts(name):
            inside, outside = box / target[1:], self.root / "volumes" / source
            inside.parent.mkdir(parents=True, exist_ok=True)
            if source.startswith("."):
                shutil.copy(ROOT / source, inside)
            elif not inside.exists():
                outside.mkdir(parents=True, exist_ok=True)
                inside.symlink_to(outside)

        def local(text):
            text = f"{box}{text}" if text.startswith("/") else text
            return re.sub(
                r"//([a-z][\w-]*):8000", lambda m: f"//127.0.0.1:{self.ports[m[1]]}", text
            )

        settings = {key: local(text) for key, text in SERVICES[name].get("environment", {}).items()}
        settings |= {"TIELINE_HOST": "127.0.0.1", "TIELINE_PORT": str(self.ports.get(name, 0))}
        program, *arguments = command or SERVICES[name]["command"]
        process = subprocess.Popen(
            [*{"tieline": TIELINE, "python": [sys.executable]}[program], *map(local, arguments)],
            env=environment(exit_with_stdin=1) | settings,
            cwd=box,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def serve(self, names):
        for name, process in [(name, self.start(name)) for name in names]:
            self.ports[name] = int(process.stdout.readline().rpartition(":")[2])

    def is_healthy(self, name):
        return self.start(name, SERVICES[name]["healthcheck"]["test"][1:]).wait() == 0


@pytest.mark.timeout(900)
def test_the_services_commands_run_a_first_round(tmp_path):
    assert set(SERVICES) == {"tokens", "first-round", *OPERATORS}
    assert all(list(SERVICES[name]["depends_on"]) == ["tokens"] for name in OPERATORS)
    assert list(SERVICES["first-round"]["depends_on"]) == OPERATORS
    with ExitStack() as stack:
        host = Host(tmp_path, stack)
        links, _ = host.start("tokens").communicate()
        host.serve(DSOS)
        host.serve(["tso"])
        assert all(map(host.is_healthy, OPERATORS))
        first_round = host.start("first-round")
        result, _ = first_round.communicate()

        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        host.ports["tso"] = closed.getsockname()[1]
        assert not host.is_healthy("tso")

    assert first_round.returncode == 0
    cost_usd = float(re.search(r"First round complete: (\S+) USD", result)[1].replace(",", ""))
    assert cost_usd == pytest.approx(1_662_948.75, abs=20)  # the AC reference
    for name in OPERATORS:
        token = (tmp_path / "volumes" / f"{name}-secrets" / "tieline_operator_token").read_text()
        published = SERVICES[name]["ports"][0].removesuffix(":8000")
        assert f"http://{published}/#token={token}\n" in links + result


def validate(documents):
    for document in documents:
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)


def test_the_manifests_fit_the_kubernetes_schema():
    files = ("statefulset.yaml", "service.yaml")
    operator, service = (yaml.safe_load((KUBERNETES / "operator" / f).read_text()) for f in files)
    validate([operator, service])
    operator["spec"]["replica"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        validate([operator])


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kustomize comes with kubectl")
def test_kustomize_builds_a_tso_and_a_dso():
    built = list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", KUBERNETES])))
    validate(built)
    arguments = {
        one["metadata"]["namespace"]: one["spec"]["template"]["spec"]["containers"][0]["args"]
        for one in built
        if one["kind"] == "StatefulSet"
    }
    assert arguments == {
        "tieline-tso": ["tso", "/case/tso.toml"],
        "tieline-dso-01": ["dso", "/case/dso-01.toml"],
    }
