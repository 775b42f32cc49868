"""Convex hulls of points, which is what an AC feeder's polytopes are.

``project`` takes a system over the points' weights and gives distinct facets. Qhull, through SciPy,
takes the points and gives a triangulation. Times are warm. The verifier checks every result.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

from scipy.spatial import ConvexHull

from benchmarks.problems import hull_problem, problems, timed, timed_projection
from benchmarks.report import Targets, table
from tieline.polyhedra import Projection, verify
from tieline.polyhedra.system import System


def passes(system: System, result: Projection) -> bool:
    return verify(**vars(system), result=result).ok


def main() -> None:
    ratios, verdicts = [], []

    def plain() -> Iterator[list[object]]:
        for d, count in product((4, 5, 6, 7), (30, 60, 100)):
            system, points = hull_problem(count, d)
            seconds, result = timed_projection(system)
            qhull_s, _ = timed(partial(ConvexHull, points))
            ratios.append(qhull_s / seconds)
            verdicts.append(passes(system, result))
            yield [d, count, len(result.b), 1e3 * seconds, 1e3 * qhull_s, ratios[-1]]

    header = ("Dimensions", "Points", "Facets", "`accelerated`, ms", "Qhull, ms", "Ratio")
    table("Hulls of normal points", header, plain())
    for system in problems("*-ac-hull-*").values():
        verdicts.append(passes(system, timed_projection(system)[1]))
    targets = Targets()
    targets.at_least("least ratio to Qhull", min(ratios), 1)
    targets.at_most("results that the verifier refuses", verdicts.count(False), 0)
    targets.finish()


if __name__ == "__main__":
    main()
