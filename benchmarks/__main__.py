"""Run the named benchmarks, or all of them, each in a process of its own."""

import os
import subprocess
import sys

NAMES = (
    "projection",
    "hulls",
    "release",
    "round",
    "rolling_on",
    "rolling",
    "closed_loop",
    "soak",
    "installs",
    "load",
    "streams",
    "diagrams",
    "scaling",
    "many_dsos",
    "security",
    "offer_quality",
    "ac_accuracy",
    "surprises",
    "unbalanced",
    "ac_memory",
    "real_grids",
    "dc_opf",
    "readers",
    "formats",
    "verification",
    "peers",
)

environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
missed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    if subprocess.run(command, env=environment, check=False).returncode:
        missed.append(name)
sys.exit(f"Missed a target: {', '.join(missed)}" if missed else 0)
