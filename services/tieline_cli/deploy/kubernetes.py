"""Kustomize folders: one for each operator, in a namespace of its own."""

import json
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from tieline_cli.deploy.image import source_digest, sources, write_sources
from tieline_cli.deploy.output import MARK, filled, require_ours, write, yaml_text
from tieline_cli.deploy.site import Container, Site
from tieline_federation.provision import provision
from tieline_service.files import naming_failure

FILE, COPY = "kustomization.yaml", "copy-files.sh"
# `kubectl apply` keeps a copy of a ConfigMap in an annotation, which may hold 256 KiB.
_MOST_BYTES = 150_000
_KEY = re.compile(r"\w[\w.-]{0,200}", re.ASCII)


class Steps(NamedTuple):
    """The image's name, and the commands to run before and after `kubectl apply`."""

    image: str
    before: list[str]
    after: list[str]


def write_kubernetes(site: Site, folder: Path) -> Steps:
    homes = {one.name: folder / "operators" / one.name for one in site.operators}
    require_ours(folder / FILE, [folder / "operator", folder / "operators", folder / COPY])
    earlier = sorted(file.parent.name for file in folder.glob(f"operators/*/{FILE}"))
    before = _upgrade_steps(folder, [name for name in earlier if name in homes])
    write_sources(folder / "image")
    listed = "".join(f"  - operators/{name}\n" for name in homes)
    write(folder / FILE, filled("kubernetes", mark=MARK, case=site.name, operators=listed))
    write(folder / "operators" / ".gitignore", "secrets/\n")
    for file in (sources() / "deploy" / "kubernetes" / "operator").iterdir():
        write(folder / "operator" / file.name, file.read_bytes())
    provision(homes["tso"] / "secrets", {dso.id: homes[dso.name] / "secrets" for dso in site.dsos})
    digest = source_digest(None, site.extras)
    copies = "".join(_write_operator(site, one, homes[one.name], digest) for one in site.operators)
    write(folder / COPY, filled("kubernetes-copy", copies=copies))
    after = [f"sh {shlex.quote(str(folder / COPY))}"] * bool(copies)
    # `apply` leaves a removed operator running. Its volume and keys stay, in case it comes back.
    stop = "scale statefulset operator --replicas=0"
    after += [f"kubectl -n {_namespace(name)} {stop}" for name in earlier if name not in homes]
    return Steps(site.tagged_image(digest), before, after)


def _upgrade_steps(folder: Path, names: list[str]) -> list[str]:
    """`podManagementPolicy` cannot be changed in place. The pod and its volume outlive this."""
    base = folder / "operator" / "statefulset.yaml"
    with naming_failure(base, "read"):
        if not base.exists() or b"podManagementPolicy" in base.read_bytes():
            return []
    delete = "delete statefulset operator --cascade=orphan --ignore-not-found"
    return [f"kubectl -n {_namespace(name)} {delete}" for name in names]


def _write_operator(site: Site, one: Container, home: Path, digest: str) -> str:
    """Returns the line of the script that copies its files, if no ConfigMap can hold them."""
    contents = {place: file.read_bytes() for place, file in one.files.items()}
    for place, content in contents.items():
        write(home / "case" / place, content)
    fits = sum(map(len, contents.values())) <= _MOST_BYTES and all(map(_KEY.fullmatch, contents))
    inside, namespace = "/case" if fits else f"/state/case-{one.digest}", _namespace(one.name)
    variable, value = "TIELINE_PHYSICS", str(site.physics or "")
    if one.side == "tso":
        urls = {dso.id: f"http://operator.{_namespace(dso.name)}:8000" for dso in site.dsos}
        variable, value = "TIELINE_DSO_URLS", json.dumps(urls)
    secrets = sorted(file.name for file in (home / "secrets").glob("tieline_*"))
    write(home / "namespace.yaml", filled("kubernetes-namespace", namespace=namespace))
    text = filled(
        "kubernetes-operator",
        namespace=namespace,
        files=json.dumps([f"case/{place}" for place in contents] if fits else []),
        secrets="".join(f"      - secrets/{name}\n" for name in secrets),
        image=yaml_text(site.tagged_image(digest)),
        sources=digest,
        pull=filled("kubernetes-pull") if site.has_fixed_tag else "",
        side=one.side,
        file=yaml_text(f"{inside}/{one.file}".replace("$", "$$")),
        variable=variable,
        value=yaml_text(value),
        memory_mb=one.memory_mb,
    )
    write(home / FILE, text if fits else text + filled("kubernetes-copied", folder=inside))
    return "" if fits else f"copy {namespace} operators/{one.name}/case {inside}\n"


def _namespace(name: str) -> str:
    return shlex.quote(f"tieline-{name}")
