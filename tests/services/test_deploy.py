"""Compose and Kubernetes, as far as they can be checked without an engine or a cluster."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from base64 import b64decode
from contextlib import ExitStack
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.services import tiny
from tests.services.forking import Forked
from tests.services.processes import environment, spawned, tieline
from tieline.grid import load_federation, load_operator
from tieline.protocol.signatures import Signer
from tieline_federation.bundled import CASES
from tieline_federation.local import run_round

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DSOS = [f"dso-{k:02}" for k in range(1, 11)]
OPERATORS = ["tso", *DSOS]
KUBERNETES = ROOT / "deploy" / "kubernetes"


def mounts(name, services=SERVICES):
    """Each as its source and its target."""
    volumes = services[name]["volumes"]
    pairs = ([v["source"], v["target"]] if isinstance(v, dict) else v.split(":") for v in volumes)
    return [[part.replace("$$", "$") for part in pair[:2]] for pair in pairs]


def deploy(*arguments):
    done = tieline("deploy", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def services_in(folder):
    return yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    """The repository's own, one for a bundled case, and one with names that need care."""
    root = tmp_path_factory.mktemp("projects")
    odd = tiny.write_case(root / "Odd $case" / "inner", ("North_1.a", "north-1-a", "tokens", "007"))
    (odd / "secret-feeder.m").rename(odd.parent / "a $HOME: é #.m")
    for dso in odd.glob("*.toml"):
        dso.write_text(dso.read_text().replace("secret-feeder.m", "../a $HOME: é #.m"))
    deploy("t24d3-storage", "--compose", root / "storage", "--kubernetes", root / "storage")
    deploy(odd, "--compose", root / "odd", "--kubernetes", root / "odd", "--port", 9000)
    return {"own": ROOT, "storage": root / "storage", "odd": root / "odd"}


def test_the_repositorys_file_is_what_the_command_writes(tmp_path):
    for name in ("services", "shared", "deploy"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("LICENSE", "README.md", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path)
    case = tmp_path / "services" / "tieline_federation" / "cases" / "t118d10"
    deploy(case, "--compose", tmp_path, "--physics", "ac")
    written, own = (folder / "docker-compose.yml" for folder in (tmp_path, ROOT))
    assert written.read_text() == own.read_text(), "run `make compose`"
    assert not (tmp_path / "image").exists()


@pytest.mark.parametrize("project", ["own", "storage", "odd"])
def test_a_compose_file_fits_its_schema_and_builds_one_image_once(projects, project):
    file = projects[project] / "docker-compose.yml"
    command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, *command, file], check=True)
    if not (shutil.which("docker-compose") or os.environ.get("CI")):
        pytest.skip("docker-compose is not installed")
    read = subprocess.run(["docker-compose", "-f", file, "config"], capture_output=True, text=True)
    assert (read.returncode, read.stderr) == (0, "")
    services = yaml.safe_load(read.stdout)["services"]
    assert [name for name, service in services.items() if "build" in service] == ["tokens"]
    build = services["tokens"]["build"]
    assert Path(build["context"], build["dockerfile"]).is_file()
    [image] = {service["image"] for service in services.values()}
    assert image.startswith("tieline.invalid/")
    assert {service["pull_policy"] for service in services.values()} == {"never"}
    assert all(service["mem_limit"] for service in services.values())
    owned = {f"/secrets/{name}" for name in build["args"]["OPERATORS"].split()}
    assert {target for _, target in mounts("tokens", services)} == owned


@pytest.mark.parametrize("project", ["own", "storage"])
def test_a_container_gets_only_its_own_files_and_a_loopback_port(projects, project):
    folder, services = projects[project], services_in(projects[project])
    for name in services.keys() - {"tokens", "first-round"}:
        sources = [source for source, _ in mounts(name, services)]
        files = [folder / source for source in sources if source.startswith(".")]
        config = tomllib.loads(files[0].read_text())
        assert [f.name for f in files] == [f"{name}.toml", config["network"], config["profiles"]]
        assert all(file.stat().st_mode & 0o004 for file in files)
        volumes = {source for source in sources if not source.startswith(".")}
        assert volumes - {"slots"} == {f"{name}-secrets", f"{name}-state"}
        assert all(port.startswith("127.0.0.1:") for port in services[name]["ports"])
        assert services[name]["user"] == "10001:10001"


def test_the_images_sources_are_the_code_without_any_case(projects):
    image = projects["storage"] / "image"
    written = {file.relative_to(image) for file in image.rglob("*") if file.is_file()}
    code = {
        file.relative_to(ROOT)
        for part in ("shared", "services", "deploy")
        for file in (ROOT / part).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and CASES not in file.parents
    }
    beside = ("LICENSE", "README.md", "pyproject.toml", "requirements.txt", ".dockerignore")
    assert written == code | set(map(Path, beside))


@pytest.mark.parametrize(
    ("flag", "own"),
    [
        ("--compose", "docker-compose.yml"),
        ("--compose", "image/photo.png"),
        ("--compose", "files/tso/tso.toml"),
        ("--kubernetes", "kustomization.yaml"),
    ],
)
def test_a_users_own_file_is_never_replaced(tmp_path, flag, own):
    (tmp_path / own).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / own).write_text("mine")
    done = tieline("deploy", "t14d1", flag, tmp_path)
    assert (done.returncode, "was not written by 'tieline deploy'" in done.stderr) == (2, True)
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]


def test_a_path_that_no_container_can_follow_is_named(tmp_path):
    case = tiny.write_case(tmp_path / "case")
    tiny.edit(case / "north.toml", "secret-feeder.m", str(case / "secret-feeder.m"))
    done = tieline("deploy", case, "--compose", tmp_path / "out")
    assert (done.returncode, "north.toml: network: a container" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_the_image_holds_no_case_and_owns_each_volume():
    assert "services/tieline_federation/cases" in (ROOT / ".dockerignore").read_text().split()
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    assert re.search('ARG OPERATORS="(.*)"', dockerfile)[1].split() == OPERATORS


class Host:
    """Gives each service a folder that holds only its mounts, and a loopback port for its name."""

    def __init__(self, root, stack, project, starter):
        self.root, self.stack, self.ports, self.starter = root, stack, {}, starter
        self.project, self.services = project, services_in(project)

    def start(self, name, command=None):
        box = self.root / name
        for source, target in mounts(name, self.services):
            inside, outside = box / target[1:], self.root / "volumes" / source
            inside.parent.mkdir(parents=True, exist_ok=True)
            if source.startswith("."):
                shutil.copy(self.project / source, inside)
            elif not inside.exists():
                outside.mkdir(parents=True, exist_ok=True)
                inside.symlink_to(outside)

        def local(text):
            text = f"{box}{text}" if text.startswith("/") else text
            return re.sub(
                r"//([a-z][\w-]*):8000", lambda m: f"//127.0.0.1:{self.ports[m[1]]}", text
            )

        service = self.services[name]
        settings = {key: local(text) for key, text in service.get("environment", {}).items()}
        settings |= {"TIELINE_HOST": "127.0.0.1", "TIELINE_PORT": str(self.ports.get(name, 0))}
        program, *arguments = map(local, command or service["command"])
        env = environment(exit_with_stdin=1) | settings
        if program == "tieline":
            process = self.starter(arguments, env, sys.stderr, box)
        else:
            python = {"python": sys.executable}[program]
            process = subprocess.Popen(
                [python, *arguments], env=env, cwd=box, stdout=subprocess.PIPE, text=True
            )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def serve(self, names):
        for name, process in [(name, self.start(name)) for name in names]:
            self.ports[name] = int(process.stdout.readline().rpartition(":")[2])

    def is_healthy(self, name):
        return self.start(name, self.services[name]["healthcheck"]["test"][1:]).wait() == 0


@pytest.mark.timeout(900)
@pytest.mark.parametrize("project", ["own", "storage", "odd"])
@pytest.mark.sweep
def test_the_services_commands_run_a_first_round(tmp_path, projects, project):
    services = services_in(projects[project])
    operators = [name for name in services if name not in ("tokens", "first-round")]
    assert all(list(services[name]["depends_on"]) == ["tokens"] for name in operators)
    assert list(services["first-round"]["depends_on"]) == operators
    with ExitStack() as stack:
        host = Host(tmp_path, stack, projects[project], spawned if project == "storage" else Forked)
        links, _ = host.start("tokens").communicate()
        host.serve(operators[1:])
        host.serve(["tso"])
        assert all(map(host.is_healthy, operators))
        first_round = host.start("first-round")
        result, _ = first_round.communicate()

        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        host.ports["tso"] = closed.getsockname()[1]
        assert not host.is_healthy("tso")

    assert first_round.returncode == 0
    cost_usd = float(re.search(r"First round complete: (\S+) USD", result)[1].replace(",", ""))
    if project == "own":
        assert cost_usd == pytest.approx(1_662_948.75, abs=20)  # the AC reference
    if project == "storage":
        alone = run_round(load_federation(CASES / "t24d3-storage"))
        assert cost_usd == pytest.approx(alone.outcome.total_cost, abs=0.01)
    assert f"signed by {len(operators) - 1} of {len(operators) - 1} DSOs" in result
    for name in operators:
        token = (tmp_path / "volumes" / f"{name}-secrets" / "tieline_operator_token").read_text()
        published = services[name]["ports"][0].removesuffix(":8000")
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


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kustomize comes with kubectl")
@pytest.mark.parametrize("project", ["storage", "odd"])
def test_a_written_namespace_holds_its_own_files_and_secrets(projects, project, tmp_path):
    folder = projects[project]
    built = list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", folder])))
    validate(built)
    of = {(one["metadata"].get("namespace"), one["kind"]): one for one in built}
    secrets = {
        namespace: {name: b64decode(text).decode() for name, text in one["data"].items()}
        for (namespace, kind), one in of.items()
        if kind == "Secret"
    }
    tso = secrets.pop("tieline-tso")
    settings = of["tieline-tso", "StatefulSet"]["spec"]["template"]["spec"]["containers"][0]["env"]
    urls = json.loads(settings[-1]["value"])
    assert len(urls) == len(secrets) >= 3
    for dso, url in urls.items():
        namespace = re.fullmatch(r"http://operator\.([a-z0-9-]+):8000", url)[1]
        own, pod = secrets[namespace], of[namespace, "StatefulSet"]["spec"]["template"]["spec"]
        assert json.loads(tso["tieline_dso_tokens"])[dso] == own["tieline_peer_token"]
        public = Signer(own["tieline_signing_key"]).public_key
        assert json.loads(tso["tieline_dso_keys"])[dso] == public
        assert own["tieline_tso_key"] == Signer(tso["tieline_signing_key"]).public_key
        _, file = pod["containers"][0]["args"]
        box = tmp_path / namespace
        if project == "storage":
            (box / "case").mkdir(parents=True)
            for name, text in of[namespace, "ConfigMap"]["data"].items():
                (box / "case" / name).write_text(text)
        else:
            script = (folder / "copy-files.sh").read_text()
            files, inside = re.search(rf"^copy {namespace} (.*) (.*)", script, re.M).groups()
            shutil.copytree(folder / files, box / inside[1:])
            assert pod["initContainers"][0]["args"] == [f"{inside}.ready"]
        assert load_operator(box / file[1:]).config.id == dso


def test_writing_again_keeps_the_keys(projects):
    key = projects["storage"] / "operators" / "tso" / "secrets" / "tieline_signing_key"
    before = key.read_text()
    deploy("t24d3-storage", "--kubernetes", projects["storage"], "--compose", projects["storage"])
    assert (key.read_text(), key.stat().st_mode & 0o777) == (before, 0o600)
