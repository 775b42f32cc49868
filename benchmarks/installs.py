"""The main job from each kind of install, read-only, as a plain user without a home folder.

It needs a package registry. Started as root it runs the job as `nobody`, and otherwise as the user.
The git URL gives the last commit.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.report import Targets, table

ROOT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv", "-q"]
REFERENCE_USD, TOLERANCE_USD = 1_662_948.75, 20  # t118d10 under AC, as in the tests
NOBODY = 65534
AS_USER: dict[str, Any] = {"env": {"HOME": "/nonexistent", "PATH": os.defpath}}
if os.getuid() == 0:
    AS_USER |= {"user": NOBODY, "group": NOBODY, "extra_groups": []}
SHOWN = ("numpy", "scipy", "numba", "highspy", "fastapi", "pydantic")


def run(*command: object, **options: Any) -> str:
    return str(subprocess.check_output(list(map(str, command)), text=True, **options))


def usable_python() -> str:
    """One that the plain user may run, which one in root's home is not."""
    for python in (os.path.realpath(sys.executable), shutil.which("python3", path=os.defpath)):
        try:
            run(python, "-c", "import sys; assert sys.version_info >= (3, 11)", **AS_USER)
            return str(python)
        except (OSError, subprocess.CalledProcessError):
            continue
    sys.exit("error: there is no Python 3.11 or later that a plain user may run")


def installed(venv: Path, *what: object) -> Path:
    run(*UV, "venv", "--python", usable_python(), venv)
    run(*UV, "pip", "install", "--link-mode", "copy", "--python", venv / "bin" / "python", *what)
    return venv


def as_in_the_image(context: Path, venv: Path) -> Path:
    """The commands of the Dockerfile's first stage, with another folder for /opt/tieline."""
    stage = (context / "deploy" / "Dockerfile").read_text().split("\nFROM ")[1]
    tools = venv.with_name("tools")
    run(*UV, "venv", "--seed", "--python", usable_python(), tools)
    path = {"PATH": f"{tools / 'bin'}:{os.environ['PATH']}"}
    for step in re.findall(r"^RUN (.*)", stage.replace("\\\n", ""), re.MULTILINE):
        run("sh", "-c", step.replace("/opt/tieline", str(venv)), cwd=context, env=os.environ | path)
    return venv


def environments(work: Path) -> Iterator[tuple[str, Path]]:
    run(*UV, "build", "--out-dir", work, ROOT)  # The wheel is built from the sdist.
    wheel = next(work.glob("*.whl"))
    pinned = installed(work / "wheel", wheel, "-c", ROOT / "requirements.txt", "--compile-bytecode")
    yield "Wheel, pinned", pinned
    yield "Git URL, newest", installed(work / "git", f"git+{ROOT.as_uri()}", "--upgrade")
    lowest = ("--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml")
    yield "Wheel, lowest", installed(work / "lowest", *lowest, wheel)
    run(pinned / "bin" / "tieline", "deploy", "t14d1", "--compose", work / "deployed")
    yield "The image's recipe", as_in_the_image(work / "deployed" / "image", work / "image")


def main_job(venv: Path) -> float:
    """Its cost. The image holds no case, so each install is given a copy of the same one."""
    out = venv.with_name(f"{venv.name}-out")
    case = shutil.copytree(ROOT / "services/tieline_federation/cases/t118d10", out / "case")
    out.chmod(0o777)
    job = ("run", case, "--physics", "ac", "--report", "report.html", "--transcript", "round.json")
    run("chmod", "-R", "a+rX,a-w", venv)
    try:
        printed = run(venv / "bin" / "tieline", *job, "--json", cwd=out, **AS_USER)
        run(venv / "bin" / "tieline", "verify", "round.json", cwd=out, **AS_USER)
    finally:
        run("chmod", "-R", "u+w", venv)
    return float(json.loads(printed)["total_cost"])


def main() -> None:
    rows, targets = [], Targets()
    with tempfile.TemporaryDirectory() as work:
        Path(work).chmod(0o755)
        for name, venv in environments(Path(work)):
            size_mb = sum(file.lstat().st_size for file in venv.rglob("*")) / 1e6
            versions = (next(venv.glob(f"lib/*/*/{one}-*.dist-info")).stem for one in SHOWN)
            cost_usd = main_job(venv)
            rows.append((name, ", ".join(versions), size_mb, f"{cost_usd:,.2f}"))
            off_usd = abs(cost_usd - REFERENCE_USD)
            targets.at_most(f"{name}: USD from the reference", off_usd, TOLERANCE_USD)
    table("The main job", ["Install", "Versions", "MB", "Cost, USD"], rows)
    targets.finish()


if __name__ == "__main__":
    main()
