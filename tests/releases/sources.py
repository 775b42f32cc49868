"""Runs services from the source of a release, which it takes from git's history."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.services import tiny
from tests.services.processes import Service

RELEASES = Path(__file__).parent
COMMITS = sorted(file.parent.name for file in RELEASES.glob("*/tso.sql"))


def checked_out(commit, folder):
    """The environment in which Python finds that release first. None if git does not have it."""
    archive = ["git", "-C", RELEASES.parents[1], "archive", commit, "shared", "services"]
    packed = subprocess.run(archive, capture_output=True, check=False)
    if packed.returncode:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
    return {"PYTHONPATH": os.pathsep.join(str(folder / part) for part in ("shared", "services"))}


@contextmanager
def pair(root, tso=None, dso=None, **settings):
    """The tiny case's TSO and one DSO, each of the release given for it, or else of today."""
    folder = tiny.write_case(root / "case", ("north",))
    # The DSO's file is named from where it runs, so that no store holds this machine's folders.
    with Service(
        "dso", Path("north.toml"), root / "north", variables=dso, cwd=folder, **settings
    ) as north:
        peers = {
            "dso_urls": json.dumps({"north": north.ready().url}),
            "dso_tokens": json.dumps({"north": north.token("peer")}),
        }
        with Service("tso", folder / "tso.toml", root / "tso", variables=tso, **peers) as grid:
            yield grid.ready(), north
