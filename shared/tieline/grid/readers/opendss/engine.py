"""Asks the engine for a feeder's model, in a process of its own: bad input can crash it."""

import json
import subprocess
import sys
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Complexes
from tieline.errors import InputError, Problem
from tieline.grid.readers.text import missing, read_bytes

TIMEOUT_S, _MAX_MB = 600, 200
Record = dict[str, Any]

# A file is often read for its network and again for its load shapes.
_LAST: dict[Path, tuple[bytes, Record]] = {}


def engine_model(path: Path) -> Record:
    """What `child.py` prints."""
    read_bytes(path, _MAX_MB)
    if find_spec("dss") is None:
        raise InputError.at(
            path,
            "network",
            "an OpenDSS file needs dss-python, which is Tieline's extra 'opendss': run "
            "pip install '.[opendss]' in a clone of Tieline",
        )
    digest, model = _LAST.get(path.absolute(), (b"", {"files": []}))
    if digest != _digest(model):
        model = _run(path)
        _LAST.clear()
        _LAST[path.absolute()] = _digest(model), model
    return model


def named_files(path: Path) -> list[Path]:
    """All that a master file needs besides itself."""
    return [Path(name) for name in engine_model(path)["files"][1:]]


def phasors(pairs: list[float]) -> Complexes:
    return np.array(pairs, float).view(complex)


def _digest(model: Record) -> bytes:
    files = (Path(name) for name in model["files"])
    return sha256(
        b"\0".join(b"" if missing(file) else file.read_bytes() for file in files)
    ).digest()


def _run(path: Path) -> Record:
    command = [sys.executable, "-P", "-m", f"{__package__}.child", str(path)]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S, check=True
        )
    except subprocess.TimeoutExpired:
        raise InputError.at(path, None, f"OpenDSS took over {TIMEOUT_S} s to read it") from None
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
        cause = f"OpenDSS stopped with status {error.returncode} while reading it ({said!r})"
        raise InputError.at(path, None, cause) from None
    model: Record = json.loads(done.stdout.splitlines()[-1])
    if "problems" in model:
        raise InputError(*(Problem(*problem) for problem in model["problems"]))
    return model
