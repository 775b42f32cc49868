"""The paper's three projection methods on its experiments, with Tieline's own beside them.

Times are warm and in process. A HiGHS re-solve changes the objective on the kept columns to the
next random direction, and runs from the last basis. ``--plot FILE`` also draws the times.
"""

import argparse
import multiprocessing
import resource
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from benchmarks.problems import boxed_problem, generic_problem, problems, timed, timed_projection
from benchmarks.report import Targets, table
from tieline.polyhedra import Method, warm_up
from tieline.polyhedra.system import System

METHODS: tuple[Method, ...] = ("ve", "esp", "regularized", "accelerated")
Times = dict[str, dict[Method, float]]


def compare(title: str, systems: dict[str, System]) -> Times:
    times: Times = {}

    def rows() -> Iterator[list[object]]:
        for name, system in systems.items():
            runs = {method: timed_projection(system, method) for method in METHODS}
            own = times[name] = {method: seconds for method, (seconds, _) in runs.items()}
            result = runs["regularized"][1]
            ratios = [own[method] / own["regularized"] for method in METHODS[:2]]
            sizes = [len(result.b), result.counts.degenerate_steps]
            yield [name, *sizes, *(1e3 * own[method] for method in METHODS), *ratios]

    columns = [f"`{method}`, ms" for method in METHODS] + [
        f"`{m}` / `regularized`" for m in METHODS[:2]
    ]
    table(title, ["Problem", "Facets", "Degenerate", *columns], rows())
    return times


def resolve_seconds(system: System) -> float:
    """One warm HiGHS re-solve."""
    (m, n), A, highs = system.A.shape, sparse.csr_matrix(system.A), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(n, np.full(n, -np.inf), np.full(n, np.inf))
    highs.addRows(m, np.full(m, -np.inf), system.b, A.nnz, A.indptr, A.indices, A.data)
    highs.run()
    keep = system.keep.astype(np.int32)
    directions = np.random.default_rng(0).normal(size=(500, len(keep)))

    def sweep() -> None:
        for direction in directions:
            highs.changeColsCost(len(keep), keep, direction)
            highs.run()

    return timed(sweep)[0] / len(directions)


def against_highs(targets: Targets) -> None:
    rows = []
    for name, system in problems("feeder*-6d*").items():
        (seconds, result), one = timed_projection(system), resolve_seconds(system)
        rows.append((name, len(result.b), 1e3 * seconds, 1e3 * one, seconds / one))
    header = ("Problem", "Facets", "`accelerated`, ms", "One re-solve, ms", "Re-solves")
    table("Against warm HiGHS re-solves", header, rows)
    for name, *_, resolves in rows:
        targets.at_most(f"{name} in re-solves", resolves, 10_000 if "per-bus" in name else 500)


def growth(targets: Targets) -> None:
    families = {
        "No degeneracy": [generic_problem(rows) for rows in (20, 30, 50, 80)],
        "Degenerate": [boxed_problem(rows) for rows in (12, 16, 24, 36)],
    }
    for family, systems in families.items():
        rows = []
        for system in systems:
            runs = [timed_projection(system, method) for method in METHODS]
            facets = len(runs[0][1].b)
            rows.append([len(system.b), facets, *(1e6 * seconds / facets for seconds, _ in runs)])
        table(
            f"{family}: µs for each facet", ["Rows", "Facets", *map("`{}`".format, METHODS)], rows
        )
        facets_log, time_log = np.log([(row[1], row[1] * row[-1]) for row in rows]).T
        slope = np.polyfit(facets_log, time_log, 1)[0]
        targets.at_least(f"{family}: growth in facets", rows[-1][1] / rows[0][1], 10)
        targets.at_most(f"{family}: exponent of time in facets", float(slope), 1.3)


def qp_solvers() -> None:
    system = problems("degenerate-10b")["degenerate-10b"]
    compiled, result = timed_projection(system, "regularized")
    on_osqp, _ = timed_projection(system, "regularized", qp_solver="osqp")
    header = ("QPs", "Compiled, ms", "OSQP, ms", "Ratio")
    row = (result.counts.qps, 1e3 * compiled, 1e3 * on_osqp, on_osqp / compiled)
    table("`regularized` on degenerate-10b, with each QP solver", header, [row])


def tolerances() -> None:
    def rows() -> Iterator[list[object]]:
        for name, system in (problems("feeder69-4d") | problems("*-per-bus")).items():
            for tolerance in (0, 1e-4, 1e-3, 1e-2):
                seconds, result = timed_projection(system, tolerance=tolerance)
                yield [name, f"{tolerance:g}", len(result.b), 1e3 * seconds]

    table("Inner approximations", ("Problem", "Tolerance", "Facets", "ms"), rows())


def plot(path: Path, experiments: dict[str, Times]) -> None:
    from matplotlib.figure import Figure

    widths = [len(times) for times in experiments.values()]
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)[0]
    for panel, (title, times) in zip(panels, experiments.items(), strict=True):
        for method, colour, marker in zip(
            METHODS, ("#666666", "#e69f00", "#009e73", "#0072b2"), "^sDo", strict=True
        ):
            values = [1e3 * own[method] for own in times.values()]
            panel.semilogy(list(times), values, marker, color=colour, label=method, markersize=8)
        panel.set_title(title)
        panel.set_xmargin(0.1)
        panel.grid(axis="y", alpha=0.3)
        panel.set_xticks(range(len(times)), list(times), rotation=35, ha="right")
    panels[0].set_ylabel("Time, ms")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    picture, targets = parser.parse_args().plot, Targets()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.map(warm_up, METHODS)  # Elsewhere, so that the compiler's memory is not counted.

    zeros = {f"{share:.0%} zeros": boxed_problem(20, share) for share in (0, 0.4, 0.7)}
    sets = {
        "10 to 25 dimensions onto 7": problems("random-*"),
        "Rising degeneracy": zeros | problems("degenerate-*"),
        "Feeders": problems("feeder*-?d"),
    }
    experiments = {title: compare(title, systems) for title, systems in sets.items()}
    for name, own in experiments["Feeders"].items():
        least = 3.05 if name == "feeder33-6d" else 1
        targets.at_least(f"{name}: ve / accelerated", own["ve"] / own["accelerated"], least)
    own = experiments["Feeders"]["feeder33-6d"]
    targets.at_least("feeder33-6d: esp / accelerated", own["esp"] / own["accelerated"], 1.83)
    against_highs(targets)
    growth(targets)
    qp_solvers()
    tolerances()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    targets.at_most("peak memory over all of the above, MB", peak_mb, 500)
    if picture:
        plot(picture, experiments)
    targets.finish()


if __name__ == "__main__":
    main()
