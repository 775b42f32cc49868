"""``tieline deploy``: the files that run a case in containers."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from tieline.errors import InputError
from tieline_cli.deploy.compose import write_compose
from tieline_cli.deploy.kubernetes import write_kubernetes
from tieline_cli.deploy.site import Site
from tieline_cli.options import PhysicsOption
from tieline_federation.bundled import resolve_case

_IMAGE = re.compile(r"[A-Za-z0-9][\w./:@-]*", re.ASCII)


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")],
    compose: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a Compose project here.")
    ] = None,
    kubernetes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write Kustomize folders here.")
    ] = None,
    physics: PhysicsOption = None,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="For Compose: the TSO's. The DSOs' follow it.")
    ] = 8000,
    image: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Without a tag, it gets the digest of its sources."),
    ] = None,
) -> None:
    """Write the deployment of a case, with a container for each operator."""
    if not (compose or kubernetes):
        raise InputError("say where to write: --compose DIR, --kubernetes DIR or both")
    if image is not None and not _IMAGE.fullmatch(image):
        raise InputError(f"--image: {image!r} is not the name of an image")
    site = Site.of(resolve_case(case), physics, image)
    if compose:
        file = write_compose(site, compose, port)
        print(f"Wrote {file}. To start it:")
        print(f"  cd {_quoted(compose)} && docker compose up --remove-orphans")
    if kubernetes:
        (tagged, before, after), context = write_kubernetes(site, kubernetes), kubernetes / "image"
        extras = f" --build-arg EXTRAS={site.extras}" if site.extras else ""
        dockerfile = _quoted(context / "deploy" / "Dockerfile")
        steps = [
            f"docker build -f {dockerfile}{extras} -t {tagged} {_quoted(context)}",
            f"docker push {tagged}" if image else "# Load it into the cluster, or use --image.",
            *before,
            f"kubectl apply -k {_quoted(kubernetes)}",
            *after,
        ]
        print(f"Wrote {kubernetes}, with each operator's tokens and key. To start it:")
        print("\n".join(f"  {step}" for step in steps))


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
