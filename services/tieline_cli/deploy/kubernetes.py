"""Kustomize folders: one for each operator, in a namespace of its own."""

import hashlib
import json
import re
import shlex
from pathlib import Path

from tieline_cli.deploy.image import sources, write_sources
from tieline_cli.deploy.output import MARK, filled, require_ours, write, yaml_text
from tieline_cli.deploy.site import Container, Site
from tieline_federation.provision import provision

FILE = "kustomization.yaml"
# `kubectl apply` keeps a copy of a ConfigMap in an annotation, which may hold 256 KiB.
_MOST_BYTES = 150_000
_KEY = re.compile(r"\w[\w.-]{0,200}", re.ASCII)


def write_kubernetes(site: Site, folder: Path) -> list[str]:
    """Returns the commands that give a pod the files that no ConfigMap can hold."""
    homes = {one.name: folder / "operators" / one.name for one in site.operators}
    require_ours(folder / FILE, [folder / "operator", folder / "operators"])
    write_sources(folder / "image")
    listed = "".join(f"  - operators/{name}\n" for name in homes)
    write(folder / FILE, filled("kubernetes", mark=MARK, case=site.name, operators=listed))
    write(folder / "operators" / ".gitignore", "secrets/\n")
    for file in (sources() / "deploy" / "kubernetes" / "operator").iterdir():
        write(folder / "operator" / file.name, file.read_bytes())
    provision(homes["tso"] / "secrets", {dso.id: homes[dso.name] / "secrets" for dso in site.dsos})
    return [line for one in site.operators for line in _write_operator(site, one, homes[one.name])]


def _write_operator(site: Site, one: Container, home: Path) -> list[str]:
    contents = {place: file.read_bytes() for place, file in one.files.items()}
    for place, content in contents.items():
        write(home / "case" / place, content)
    fits = sum(map(len, contents.values())) <= _MOST_BYTES and all(map(_KEY.fullmatch, contents))
    version = hashlib.sha256(b"".join(contents.values())).hexdigest()[:12]
    inside, namespace = "/case" if fits else f"/state/case-{version}", _namespace(one)
    variable, value = "TIELINE_PHYSICS", str(site.physics or "")
    if one.side == "tso":
        urls = {dso.id: f"http://operator.{_namespace(dso)}:8000" for dso in site.dsos}
        variable, value = "TIELINE_DSO_URLS", json.dumps(urls)
    secrets = sorted(file.name for file in (home / "secrets").glob("tieline_*"))
    write(home / "namespace.yaml", filled("kubernetes-namespace", namespace=namespace))
    text = filled(
        "kubernetes-operator",
        namespace=namespace,
        files=json.dumps([f"case/{place}" for place in contents] if fits else []),
        secrets="".join(f"      - secrets/{name}\n" for name in secrets),
        image=yaml_text(site.image),
        side=one.side,
        file=yaml_text(f"{inside}/{one.file}".replace("$", "$$")),
        variable=variable,
        value=yaml_text(value),
        memory_mb=one.memory_mb,
    )
    write(home / FILE, text if fits else text + filled("kubernetes-copied", folder=inside))
    if fits:
        return []
    kubectl, copied = f"kubectl -n {namespace}", shlex.quote(str(home / "case"))
    return [
        f"{kubectl} cp -c prepare {copied} operator-0:{inside}",
        f"{kubectl} exec -c prepare operator-0 -- touch {inside}.ready",
    ]


def _namespace(one: Container) -> str:
    return f"tieline-{one.name}"
