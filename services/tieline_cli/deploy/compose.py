"""A Compose file that both docker-compose 1.29 and Compose v2 load."""

import json
import stat
from pathlib import Path

from tieline.errors import InputError
from tieline_cli.deploy.image import is_clone, write_sources
from tieline_cli.deploy.output import MARK, filled, require_ours, write, yaml_text
from tieline_cli.deploy.site import JOB_MB, Container, Site

FILE = "docker-compose.yml"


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
    write(folder / FILE, _text(site, folder, mounts, port, "." if in_clone else "./image"))
    for copy, original in copies.items():
        write(copy, original.read_bytes())
    return folder / FILE


def _sources(one: Container, folder: Path) -> dict[str, Path]:
    """A file within the folder is mounted where it is, if the container's user may read it."""
    sources = {}
    for place, file in one.files.items():
        usable = file.resolve().is_relative_to(folder) and file.stat().st_mode & stat.S_IROTH
        sources[place] = file.resolve() if usable else folder / "files" / one.name / place
    return sources


def _text(
    site: Site, folder: Path, mounts: dict[str, dict[str, Path]], port: int, context: str
) -> str:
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
        }

    return filled(
        "compose",
        mark=MARK,
        flags=f" --physics {site.physics}" if site.physics else "",
        case=site.name,
        image=_value(site.image),
        context=context,
        operators=json.dumps(" ".join(one.id for one in site.operators)),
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
