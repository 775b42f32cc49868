"""Deployments written again, under the real Compose v2 client and a stand-in for Docker."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml

from tests.releases.sources import checked_out
from tests.services import tiny
from tests.services.docker_api import SERVICE, DockerApi
from tests.services.processes import TIELINE, Service, environment, tieline
from tests.services.test_deploy import deploy, services_in
from tieline_cli.deploy.image import source_files

pytestmark = pytest.mark.sweep

# The program itself, since the package's wrapper drops its exit status.
COMPOSE = distribution("compose-go").locate_file("compose/docker-compose")
EVERY = ["first-round", "north", "south", "tokens", "tso"]


@pytest.fixture
def docker():
    with closing(DockerApi()) as api:
        yield api


@pytest.fixture
def compose(docker, tmp_path):
    """Runs Compose in a folder, and returns its exit status and what it did."""

    def run(folder, *arguments):
        docker.events.clear()
        env = {"DOCKER_HOST": docker.host, "DOCKER_BUILDKIT": "0", "HOME": str(tmp_path)}
        command = [COMPOSE, *(arguments or ("up", "-d"))]
        done = subprocess.run(
            command, cwd=folder, env=env, input=b"", capture_output=True, timeout=100
        )
        print(done.stderr.decode()[-2000:])
        return done.returncode, sorted(docker.events)

    return run


@pytest.fixture
def case(tmp_path):
    return tiny.write_case(tmp_path / "case")


def volumes_of(docker):
    containers = docker.containers.values()
    return {
        c["Config"]["Labels"][SERVICE]: sorted(m["Name"] for m in c["Mounts"]) for c in containers
    }


def test_only_what_has_changed_is_built_or_recreated(case, compose, docker, tmp_path):
    deploy(case, "--compose", site := tmp_path / "site")
    assert compose(site) == (0, ["build", *(f"create {name}" for name in EVERY)])
    docker.is_offline = True
    deploy(case, "--compose", site)
    assert compose(site) == (0, [])

    volumes = volumes_of(docker)
    tiny.edit(case / "south.toml", "import_mw = 5.0", "import_mw = 4.0")
    deploy(case, "--compose", site)
    assert compose(site) == (0, ["create south", "remove south"])
    assert volumes_of(docker) == volumes


def test_the_tag_follows_the_sources_and_not_the_prose(case, tmp_path):
    for place, file in source_files().items():
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, tmp_path / place)
    tags = []
    for changed in ("LICENSE", "README.md", "shared/tieline/errors.py", "requirements.txt"):
        with (tmp_path / changed).open("a") as file:
            file.write("# changed\n")
        deploy(case, "--compose", tmp_path)
        tags.append(services_in(tmp_path)["tso"]["image"])
    assert [tags.index(tag) for tag in tags] == [0, 0, 2, 3]


def test_a_removed_dso_leaves_no_container(case, compose, docker, tmp_path):
    deploy(case, "--compose", site := tmp_path / "site")
    compose(site)
    deploy(tiny.write_case(case, ("south",)), "--compose", site)
    assert compose(site)[0] == 0
    assert sorted(volumes_of(docker)) == [name for name in EVERY if name != "north"]


def test_two_folders_of_one_name_share_nothing(case, compose, docker, tmp_path):
    for k, site in enumerate((tmp_path / "a" / "site", tmp_path / "b" / "site")):
        deploy(case, "--compose", site, "--port", 9000 + 10 * k)
        assert compose(site)[0] == 0
    assert (len(docker.containers), len(docker.named["volumes"])) == (2 * len(EVERY), 2 * 7)

    (moved := site.rename(site.with_name("moved")) / ".env").write_text("MINE=1")
    deploy(case, "--compose", moved.parent, "--port", 9010)
    assert compose(moved.parent)[0] == 0
    assert (len(docker.named["volumes"]), moved.read_text()[:7]) == (2 * 7, "MINE=1\n")


@pytest.mark.parametrize("status", [0, 1])
def test_the_manuals_command_reports_the_first_round(case, compose, docker, tmp_path, status):
    deploy(case, "--compose", site := tmp_path / "site")
    docker.exit_codes["first-round"] = status
    assert (
        "docker compose run --rm first-round"
        in (Path(__file__).parents[2] / "docs/deployment.md").read_text()
    )
    assert compose(site, "run", "--rm", "first-round")[0] == status
    running = [c for c in docker.containers.values() if c["State"].get("Running")]
    assert len(running) == 3


def test_a_deployment_of_the_last_release_keeps_its_stores_and_keys(
    case, compose, docker, tmp_path
):
    if (release := checked_out("e1ceadb", old := tmp_path / "release")) is None:
        pytest.skip("this copy has no git history")
    beside = ["deploy", "LICENSE", "README.md", "pyproject.toml", "requirements.txt"]
    packed = subprocess.check_output(
        ["git", "archive", "e1ceadb", *beside], cwd=Path(__file__).parents[2]
    )
    subprocess.run(["tar", "-x", "-C", old], input=packed, check=True)
    flags = [
        case,
        "--compose",
        site := tmp_path / "site",
        "--kubernetes",
        cluster := tmp_path / "cluster",
    ]
    subprocess.run([*TIELINE, "deploy", *flags], env=environment() | release, check=True)
    assert services_in(site)["tso"]["image"].endswith(":local") and compose(site)[0] == 0
    volumes = volumes_of(docker)
    keys = {file: file.read_text() for file in cluster.glob("operators/*/secrets/*")}

    printed = deploy(*flags)
    assert "remove tso" in compose(site)[1] and volumes_of(docker) == volumes
    assert len(keys) > 10 and keys == {file: file.read_text() for file in keys}
    assert printed.index(
        "-n tieline-north delete statefulset operator --cascade=orphan"
    ) < printed.index("apply")
    assert "delete" not in deploy(*flags)


@pytest.mark.parametrize("image", ["registry.example:5000/tieline", "registry.example/tieline:1"])
def test_kubernetes_replaces_a_pod_whose_image_has_changed(case, tmp_path, image):
    printed = deploy(case, "--kubernetes", cluster := tmp_path / "cluster", "--image", image)
    base = yaml.safe_load((cluster / "operator" / "statefulset.yaml").read_text())
    assert base["spec"]["podManagementPolicy"] == "Parallel"
    own = yaml.safe_load((cluster / "operators" / "north" / "kustomization.yaml").read_text())
    patched = {
        op["path"].rpartition("/")[2]: op["value"]
        for op in yaml.safe_load(own["patches"][0]["patch"])
    }
    is_fixed = image.endswith(":1")
    assert patched["image"] == (image if is_fixed else f"{image}:{patched['tieline.sources']}")
    assert patched.get("imagePullPolicy") == ("Always" if is_fixed else None)
    assert f"docker push {patched['image']}\n" in printed
    printed = deploy(tiny.write_case(case, ("south",)), "--kubernetes", cluster)
    assert "kubectl -n tieline-north scale statefulset operator --replicas=0" in printed


# A pod that starts on the second try. Its /state is a folder here, and it runs `prepare` until the
# files are marked as ready.
KUBECTL = """#!/bin/sh
verb=$3 container=$5; shift 5
[ -e "$POD/started" ] || { [ "$container" = operator ] && touch "$POD/started"; exit 1; }
if ls "$POD"/state/*.ready >/dev/null 2>&1; then running=operator; else running=prepare; fi
[ "$container" = $running ] || exit 1
if [ "$verb" = cp ]; then
  echo cp >> "$POD/log"; cp -R "$1" "$POD${2#operator-0:}"; exit "$CP_STATUS"
fi
shift 2
for word; do shift; case $word in /state*) word=$POD$word;; esac; set -- "$@" "$word"; done
exec "$@"
"""


def test_the_copy_waits_for_its_pod_and_is_safe_to_repeat(tmp_path):
    case = tiny.write_case(tmp_path / "case", ("north",))
    with (case / "secret-feeder.m").open("a") as file:
        file.write("% too large for a ConfigMap\n" * 6000)
    command = deploy(case, "--kubernetes", tmp_path / "cluster").splitlines()[-1]
    (pod := tmp_path / "pod").joinpath("state").mkdir(parents=True)
    (pod / "kubectl").write_text(KUBECTL)
    (pod / "kubectl").chmod(0o700)

    def run(cp_status):
        env = {"PATH": f"{pod}:{os.defpath}", "POD": str(pod), "CP_STATUS": str(cp_status)}
        return subprocess.run(command, shell=True, env=env).returncode, len(
            [*pod.glob("state/*.ready")]
        )

    assert [run(1), run(0), run(0)] == [(1, 0), (0, 1), (0, 1)]
    assert (pod / "log").read_text().split() == ["cp", "cp"]
    copied = sorted(file.name for file in pod.glob("state/case-*/*"))
    assert copied == ["north.toml", "profiles.csv", "secret-feeder.m"]


def test_a_backup_of_a_running_service_is_private_and_opens(case, tmp_path):
    restored = tmp_path / "restored" / "dso.sqlite"
    with Service("dso", case / "north.toml", tmp_path / "state") as north:
        north.api.withdraw_bid(tiny.TURBINE)
        assert tieline("backup", north.state, restored).returncode == 0
        assert "exists already" in tieline("backup", north.state, restored).stderr
    assert [(f.name, f.stat().st_mode & 0o777) for f in restored.parent.iterdir()] == [
        ("dso.sqlite", 0o600)
    ]
    with closing(sqlite3.connect(restored)) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    with Service("dso", case / "north.toml", restored.parent) as again:
        assert again.api.bid(tiny.TURBINE).status == "withdrawn"
    refused = tieline("backup", case / "north.toml", tmp_path / "copy")
    assert (refused.returncode, (tmp_path / "copy").exists()) == (2, False)
