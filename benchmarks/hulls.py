"""Convex hulls of points, which is what an AC feeder's polytopes are.

``project`` takes a system over the points' weights and gives distinct facets. Qhull, through SciPy,
takes the points and gives a triangulation. Times are warm. Each result must have Qhull's facets.
The verifier checks it too, unless it has so many that the verifier's walk would take minutes.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from benchmarks.problems import hull_problem, problems, timed, timed_projection
from benchmarks.report import Targets, table
from tieline.polyhedra import Projection, verify
from tieline.polyhedra.system import System

_MOST_VERIFIED = 4000  # facets


def distance(result: Projection, hull: ConvexHull) -> float:
    """The furthest that a facet of either is from the nearest of the other."""
    ours = np.c_[result.A, -result.b] / np.linalg.norm(result.A, axis=1, keepdims=True)
    both_ways = ((ours, hull.equations), (hull.equations, ours))
    return max(float(KDTree(one).query(other)[0].max()) for one, other in both_ways)


def passes(system: System, result: Projection) -> bool:
    return verify(**vars(system), result=result).ok


def main() -> None:
    ratios, distances, verdicts = [], [], []

    def plain() -> Iterator[list[object]]:
        for d, count in product((4, 5, 6, 7), (30, 60, 100)):
            system, points = hull_problem(count, d)
            seconds, result = timed_projection(system)
            qhull_s, hull = timed(partial(ConvexHull, points))
            ratios.append(qhull_s / seconds)
            distances.append(distance(result, hull))
            if len(result.b) <= _MOST_VERIFIED:
                verdicts.append(passes(system, result))
            yield [d, count, len(result.b), 1e3 * seconds, 1e3 * qhull_s, ratios[-1]]

    header = ("Dimensions", "Points", "Facets", "`accelerated`, ms", "Qhull, ms", "Ratio")
    table("Hulls of normal points", header, plain())
    for system in problems("*-ac-hull-*").values():
        verdicts.append(passes(system, timed_projection(system)[1]))
    targets = Targets()
    targets.at_least("least ratio to Qhull", min(ratios), 1)
    targets.at_most("distance from Qhull's facets", max(distances), 1e-6)
    targets.at_most(
        f"results that the verifier refuses, of {len(verdicts)}", verdicts.count(False), 0
    )
    targets.finish()


if __name__ == "__main__":
    main()
