"""A Compose file that both docker-compose 1.29 and Compose v2 load."""

import json
import re
import stat
from pathlib import Path

from tieline.errors import InputError
from tieline_cli.deploy.image import is_clone, source_digest, write_sources
from tieline_cli.deploy.output import MARK, digest, filled, require_ours, write, yaml_text
from tieline_cli.deploy.site import JOB_MB, Container, Site
from tieline_service.files import naming_failure

FILE = "docker-compose.yml"
_PROJECT = re.compile(r"^x-project: ([a-z0-9-]+)$", re.MULTILINE)


def write_compose(site: Site, folder: Path, port: int) -> Path:
    """The TSO is published on `port`, and the DSOs on those after it."""
    if port + len(site.dsos) > 65535:
        raise InputError(f"--port: {len(site.operators)} ports from {port} on go beyond 65535")
    folder, in_clone = folder.resolve(), is_clone(folder)
    mounts = {one.name: _sources(one, folder) for one in site.operators}
    copies = {
        source: one.files[place]
        for one in site.operators
        for place, source in mounts[one.name].items()
        if source != one.files[place].resolve()
    }
    require_ours(folder / FILE, list(copies))
    if not in_clone:
        write_sources(folder / "image")
    project = None if in_clone else _project_name(folder)
    _add_settings(folder / ".env", project)
    write(folder / FILE, _text(site, folder, mounts, port, project))
    for copy, original in copies.items():
        write(copy, original.read_bytes())
    return folder / FILE


def _project_name(folder: Path) -> str | None:
    """Volumes are named after the project, so a deployment keeps the name that it first had.

    None stands for Compose's own choice, the folder's name, which earlier releases left to it.
    """
    with naming_failure(folder / FILE, "read") as file:
        if file.exists():
            found = _PROJECT.search(file.read_text("utf-8"))
            return found[1] if found else None
    return f"tieline-{digest({'folder': bytes(folder)})}"


def _add_settings(file: Path, project: str | None) -> None:
    """Keep what the user has set. The name is here since docker-compose 1.29 refuses `name:`."""
    settings = {"COMPOSE_PROJECT_NAME": project, "COMPOSE_REMOVE_ORPHANS": "true"}
    with naming_failure(file, "written"), file.open("a+", encoding="utf-8") as stream:
        stream.seek(0)
        text = stream.read()
        missing = [
            f"{key}={value}\n" for key, value in settings.items() if value and key not in text
        ]
        if missing:
            stream.writelines(["\n" * (text[-1:] not in "\n"), *missing])


def _sources(one: Container, folder: Path) -> dict[str, Path]:
    """A file within the folder is mounted where it is, if the container's user may read it."""
    sources = {}
    for place, file in one.files.items():
        usable = file.resolve().is_relative_to(folder) and file.stat().st_mode & stat.S_IROTH
        sources[place] = file.resolve() if usable else folder / "files" / one.name / place
    return sources


def _text(
    site: Site, folder: Path, mounts: dict[str, dict[str, Path]], port: int, project: str | None
) -> str:
    in_clone, operators = is_clone(folder), " ".join(one.id for one in site.operators)
    sources = source_digest(folder if in_clone else None, operators, site.extras)
    ports = {one.name: port + k for k, one in enumerate(site.operators)}
    urls = (json.dumps(dso.id) + f': "http://{dso.name}:8000"' for dso in site.dsos)

    def keys_of(one: Container) -> dict[str, object]:
        files = [
            _mount(f"./{source.relative_to(folder).as_posix()}", f"/case/{place}")
            for place, source in mounts[one.name].items()
        ]
        return {
            "key": _key(one),
            "name": one.name,
            "id": one.id,
            "file": _value(f"/case/{one.file}"),
            "port": ports[one.name],
            "memory_mb": one.memory_mb,
            "files": _items(files),
            "digest": one.digest,
        }

    return filled(
        "compose",
        mark=MARK,
        flags=f" --physics {site.physics}" if site.physics else "",
        case=site.name,
        project=f"x-project: {project}\n\n" if project else "",
        image=_value(site.tagged_image(sources)),
        pull_policy="build" if site.has_fixed_tag else "never",
        context="." if in_clone else "./image",
        operators=json.dumps(operators),
        extras=json.dumps(site.extras),
        job_mb=JOB_MB,
        physics=f"  TIELINE_PHYSICS: {site.physics}\n" if site.physics else "",
        pages=_items([_value(f"{d.id}=http://127.0.0.1:{ports[d.name]}") for d in site.dsos]),
        secrets=_items([f"{one.name}-secrets:/secrets/{one.id}" for one in site.operators]),
        port=port,
        healthy="".join(
            f"      {_key(one)}: {{condition: service_healthy}}\n" for one in site.operators
        ),
        tso=filled("compose-tso", **keys_of(site.tso), urls=",\n        ".join(urls)),
        dsos="".join(filled("compose-dso", **keys_of(dso)) for dso in site.dsos),
        volumes="".join(
            f"  {one.name}-{kind}:\n" for one in site.operators for kind in ("secrets", "state")
        ),
    )


def _key(one: Container) -> str:
    return "tso" if one.name == "tso" else _value(one.name)


def _mount(source: str, target: str) -> str:
    if ":" not in source + target:
        return _value(f"{source}:{target}:ro")
    return f"{{type: bind, source: {_value(source)}, target: {_value(target)}, read_only: true}}"


def _value(text: str) -> str:
    """Compose would read a single `$` as the start of a variable."""
    return yaml_text(text.replace("$", "$$"))


def _items(values: list[str]) -> str:
    return "".join(f"      - {value}\n" for value in values)
