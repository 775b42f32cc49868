"""Every method on every problem in ``polytopes/``, checked by the LP verifier to 1e-6.

The per-bus feeders are too large for the two baselines.
"""

from collections.abc import Iterator
from typing import get_args

from benchmarks.problems import problems
from benchmarks.report import Targets, table
from tieline.polyhedra import Method, project, verify


def main() -> None:
    worst: list[float] = []

    def rows() -> Iterator[list[object]]:
        for name, system in problems().items():
            for method in get_args(Method):
                if "per-bus" in name and method != "accelerated":
                    continue
                result = project(system.A, system.b, system.keep, method=method)
                verdict = verify(system.A, system.b, system.keep, result)
                errors = verdict.cut_off, verdict.loose, verdict.missing
                worst.append(max(errors))
                yield [name, method, len(result.b), *errors]

    table("Verification", ("Problem", "Method", "Facets", "Cut off", "Loose", "Missing"), rows())
    targets = Targets()
    targets.at_most("largest error", max(worst), 1e-6)
    targets.finish()


if __name__ == "__main__":
    main()
