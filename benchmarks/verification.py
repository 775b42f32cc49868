"""Every method on every problem in ``polytopes/``, checked by the LP verifier to 1e-6.

Further files may be named on the command line. The per-bus feeders and the AC polytopes are too
large for the paper's three methods.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from benchmarks.problems import problems
from benchmarks.report import Targets, table
from tieline.polyhedra import Method, project, verify
from tieline.polyhedra.files import read_system


def main() -> None:
    worst: list[float] = []
    systems = problems() | {file.stem: read_system(file) for file in map(Path, sys.argv[1:])}

    def rows() -> Iterator[list[object]]:
        for name, system in systems.items():
            for method in get_args(Method):
                if ("per-bus" in name or "ac-hull" in name) and method != "accelerated":
                    continue
                result = project(**vars(system), method=method)
                verdict = verify(**vars(system), result=result)
                errors = verdict.cut_off, verdict.loose, verdict.missing
                worst.append(max(errors))
                yield [name, method, len(result.b), result.counts.reopened, *errors]

    header = ("Problem", "Method", "Facets", "Reopened", "Cut off", "Loose", "Missing")
    table("Verification", header, rows())
    targets = Targets()
    targets.at_most("largest error", max(worst), 1e-6)
    targets.finish()


if __name__ == "__main__":
    main()
