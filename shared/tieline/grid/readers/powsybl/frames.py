"""Asks PowSyBl for a file's tables.

It runs in a process of its own: its runtime does not survive a fork, and would stay in a service's
memory for good.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.grid.readers.text import read_bytes, read_text

MAX_MB = 200
TIMEOUT_S = 600
SUFFIXES = {".zip": "CGMES", ".xiidm": "XIIDM"}
_ADVICE = {
    ".zip": "; the archive needs the EQ, SSH and TP files, and the boundary files that they name",
}

Row = dict[str, Any]
Frames = dict[str, list[Row]]


def read_frames(path: Path) -> Frames:
    suffix = path.suffix.lower()
    data = (
        read_bytes(path, MAX_MB) if suffix == ".zip" else read_text(path, MAX_MB).content.encode()
    )
    if find_spec("pypowsybl") is None:
        raise InputError.at(
            path,
            "network",
            f"a {SUFFIXES[suffix]} file needs pypowsybl, which is Tieline's extra 'powsybl': run "
            "pip install '.[powsybl]' in a clone of Tieline",
        )
    command = [sys.executable, "-P", str(Path(__file__).with_name("child.py")), suffix]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=TIMEOUT_S, check=True
        )
        frames = json.loads(done.stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        frames = {"error": f"it took over {TIMEOUT_S} s"}
    except subprocess.CalledProcessError as error:
        frames = {"error": f"it stopped with status {error.returncode}"}
    if "error" in frames:
        said = " ".join(frames["error"].split())[:300]
        cause = f"PowSyBl cannot read it as {SUFFIXES[suffix]} ({said!r})"
        raise InputError.at(path, None, cause + _ADVICE.get(suffix, ""))
    return dict(frames)
