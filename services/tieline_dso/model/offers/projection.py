"""The paper's idea, equations (24)-(37): a feeder's problem replaced by its projection.

The joint problem (24)-(25) reads a feeder only through its tie power and its cost. So the cost
becomes a variable by its epigraph (28), and all private variables are projected out. Ramps, stores
and windows join the periods, which would make that one projection of enormous dimension. The powers
that they join are therefore kept too. Each period is then projected on its own, and their rows are
published beside the projections as links.

Under LinDistFlow the result is exact. Under AC it is an inner approximation.
"""

from collections.abc import Callable, Generator
from concurrent.futures import as_completed
from contextlib import closing
from functools import cache, partial
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats
from tieline.lp import Expression, Program, Variables, publish
from tieline.polyhedra import (
    EmptyError,
    LimitError,
    NumericalError,
    Projection,
    UnboundedError,
    project,
)
from tieline.protocol import (
    MAX_BLOCK_ROWS,
    MAX_COEFFICIENTS,
    Block,
    Call,
    Method,
    cost_name,
    tie_name,
)
from tieline_dso.model.devices.coupling import Fleet
from tieline_dso.model.errors import ExactRefusedError
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import Schedule
from tieline_dso.model.job import Job, late, seconds_left
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.offers.earlier import Earlier, Sampled, rolled_on
from tieline_dso.model.offers.points import PointSpace
from tieline_dso.model.offers.region import MISSED_USD, OfferRegion, add_links
from tieline_dso.model.offers.scenarios import scenario_schedules
from tieline_dso.model.physics.margin import LossMargin
from tieline_dso.model.physics.polytope import OperatingPoints, Polytope

MAX_DIMENSIONS = 8
MAX_VARIABLES = 400
# A projection takes time in proportion to its facets times the entries of its matrix. This much is
# three times that of the paper's 6-D feeder, and ten times as slow as a period of `interface`.
_QUICK_WORK = 4_500_000
# How many operating points a period keeps, by its coupled devices. Facets grow steeply with both.
_POINTS = (24, 64, 64, 46, 34, 31, 29)
_SCHEDULES_IF_ROLLED = 2  # They take the places of the earlier round's.
_DIGITS = 14  # significant ones. The rest is the noise of the projection.


class _System(NamedTuple):
    """`A z <= b` and `Aeq z = beq`. The first `kept` entries of `z` are published."""

    A: Floats
    b: Floats
    Aeq: Floats
    beq: Floats
    kept: int

    @property
    def digest(self) -> bytes:
        arrays = (self.A, self.b, self.Aeq, self.beq, np.array([*self.A.shape, self.kept]))
        return blake2b(b"".join(array.round(12).tobytes() for array in arrays)).digest()


def projected_region(
    feeder: FeederProgram, call: Call, job: Job, alone: Schedule | None, *, quickly: bool
) -> OfferRegion:
    """Project every period, and link the periods. `alone` is the independent schedule.

    With `quickly`, it is refused as soon as a period shows that the whole would be slow.
    """
    count, width = feeder.program.periods, 2 + len(feeder.coupled_slopes)
    if width > MAX_DIMENSIONS:
        raise ExactRefusedError.because(f"a period has more than {MAX_DIMENSIONS} dimensions")
    if feeder.controls.shape[1] >= MAX_VARIABLES:
        raise ExactRefusedError.because(f"a period has more than {MAX_VARIABLES} variables")
    sampled = cache(partial(_sample, feeder, call, job, alone))
    polytopes, points, margin = feeder.flow.polytopes(
        feeder, lambda: (sampled()[0].points, sampled()[1])
    )

    least, most = np.array([p.least for p in polytopes]), np.array([p.most for p in polytopes])
    least[:, 0], most[:, 0] = feeder.tie_range_mw
    most[:, 1] += 0.01 * (most - least)[:, 1] + 1  # The cap on the epigraph of the cost.
    published = Program(count)
    kept = published.variables(width, least, most)
    states, missed_usd, sure_mw = add_links(
        published, feeder.couplings, kept[:, 2:], margin.sure_import
    )
    if sure_mw:
        published.require("margin", kept[:, :1] - sure_mw.moving, -np.inf, sure_mw.fixed[:, None])
    names: dict[int, str] = {}
    for t, (tie, cost, *anonymous) in enumerate(np.hstack([kept.index, states]).tolist()):
        names |= {tie: tie_name(t), cost: cost_name(t)}
        names |= {column: f"x{k}[{t}]" for k, column in enumerate(anonymous, 1)}
    names |= _add_misses(published, missed_usd, kept.index[-1, 1])
    coordinates, links = publish(published, names)
    blocked = [[names[column] for column in columns] for columns in kept.index.tolist()]

    systems = [_system(polytope, cap) for polytope, cap in zip(polytopes, most[:, 1], strict=True)]
    room = MAX_COEFFICIENTS - sum(len(link.terms) for link in links)
    max_facets = min(MAX_BLOCK_ROWS, room // (count * width) - width)
    if quickly and points is None:  # The number of operating points bounds the work already.
        max_facets = min(max_facets, _QUICK_WORK // max(system.A.size for system in systems))
    one = partial(project_period, method=call.method, max_facets=max_facets, deadline=job.deadline)
    blocks, done = {}, {}
    with closing(_project_all(one, systems, job)) as projections:
        for t, found in projections:
            done[systems[t].digest] = found
            parts = {part: getattr(found, part).tolist() for part in ("b", "Aeq", "beq")}
            blocks[t] = Block(coordinates=blocked[t], A=_without_noise(found.A).tolist(), **parts)
            job.report(len(blocks), count)
    if MISSED_USD in names.values():
        blocks[count - 1] = _with_misses(blocks[count - 1])
    base_points = points and BasePoints.of_points(feeder, points, blocked)
    work = Earlier(feeder.case.profiles.horizon, done, sampled()[0] if points else None)
    return OfferRegion(coordinates, [blocks[t] for t in range(count)], links, base_points, work)


def _add_misses(published: Program, missed_usd: Expression, last_cost: int) -> dict[int, str]:
    """Add up the price of all missed targets in one coordinate. Returns the new names."""
    matrix, solver = missed_usd.matrix, published.solver
    if not matrix.nnz:
        return {}
    most_usd = matrix.data @ solver.upper[matrix.indices]
    total = Variables(published.add_columns(np.zeros(1), np.array([most_usd]))[None])
    summed = Expression(sparse.csr_array(matrix.sum(axis=0)[None]), np.zeros((1, 1)))
    published.require("missed", total - summed, 0, 0)
    cost = np.array([last_cost])
    solver.set_bounds(cost, solver.lower[cost], solver.upper[cost] + most_usd)
    names = {column: f"m{k}" for k, column in enumerate(matrix.indices.tolist(), 1)}
    return names | {int(total.index[0, 0]): MISSED_USD}


def _with_misses(block: Block) -> Block:
    """The same block over its cost less the price of missed targets."""
    A, Aeq = ([[*row, 0.0 - row[1]] for row in rows] for rows in (block.A, block.Aeq))
    names = [*block.coordinates, MISSED_USD]
    return Block(coordinates=names, A=A, b=block.b, Aeq=Aeq, beq=block.beq)


def _sample(
    feeder: FeederProgram, call: Call, job: Job, alone: Schedule | None
) -> tuple[Sampled, LossMargin]:
    """Points over the real devices. Three whole schedules and the four extremes are always kept."""
    if job.earlier and job.earlier.sampled:
        schedules = scenario_schedules(
            feeder, call, job, alone, wide=False, most=_SCHEDULES_IF_ROLLED
        )
        if rolled := rolled_on(job.earlier, feeder, schedules.controls[0]):
            rest = OperatingPoints(*(part[len(schedules.controls) :] for part in rolled.points))
            points = schedules.joined(rest)
            return rolled._replace(points=points), feeder.flow.loss_margin(feeder, points.controls)
    schedules = scenario_schedules(feeder, call, job, alone, wide=False)
    devices = len(feeder.coupled_slopes)
    fleet = Fleet(feeder.couplings, np.eye(devices), np.zeros(schedules.coupled_mw.shape[1:]))
    space = PointSpace(feeder, fleet, call)
    points = OperatingPoints(*(part[:3] for part in schedules))
    first = len(points.controls) + 4
    vertices = space.vertices(job, points.controls[0])
    points = points.joined(vertices, schedules) if vertices else schedules
    margin = feeder.flow.loss_margin(feeder, points.controls)
    chosen = space.most_useful(points, schedules.controls[0], margin, _POINTS[devices], first)
    return Sampled(chosen, feeder.control_bounds()), margin


def _without_noise(values: Floats) -> Floats:
    """Rounded so that a normal which recurs in other periods has the same text, and compresses."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(values).clip(1e-200))))
    return np.where(np.abs(values) < 10.0 ** (2 - _DIGITS), 0.0, np.round(values * scale) / scale)


def _system(polytope: Polytope, cap_usd: float) -> _System:
    """Over z = (tie, π, coupled powers, the polytope's variables), with the epigraph (28)."""
    lower, upper, rows, row_lower, row_upper, image, origin, _, _ = polytope
    # Variables that cannot move in this period, such as the sun at night, are left out.
    free, kept = upper > lower, len(image)
    held = np.where(free, 0.0, lower)
    coordinates, moving = np.split(np.eye(kept + free.sum()), [kept])
    rows, row_lower, row_upper = rows[:, free] @ moving, *([row_lower, row_upper] - rows @ held)
    gaps, offsets = image[:, free] @ moving - coordinates, -origin - image @ held

    equal, is_cost = row_lower == row_upper, np.arange(kept) == 1
    limited = np.vstack([moving, rows[~equal]])
    A = np.vstack([limited, -limited, gaps[is_cost], coordinates[is_cost]])
    low, high = np.r_[lower[free], row_lower[~equal]], np.r_[upper[free], row_upper[~equal]]
    b = np.hstack([high, -low, offsets[is_cost], cap_usd])
    Aeq, beq = np.vstack([gaps[~is_cost], rows[equal]]), np.r_[offsets[~is_cost], row_upper[equal]]
    return _System(A[np.isfinite(b)], b[np.isfinite(b)], Aeq, beq, kept)


def _project_all(
    one: Callable[[_System], Projection], systems: list[_System], job: Job
) -> Generator[tuple[int, Projection], None, None]:
    """Each period with its projection, as they finish. The largest start first."""
    order = sorted(range(len(systems)), key=lambda t: -systems[t].A.size)
    if job.earlier:
        known = {t: job.earlier.projections.get(systems[t].digest) for t in order}
        yield from ((t, found) for t, found in known.items() if found)
        order = [t for t in order if not known[t]]
    if job.executor is None:
        yield from ((t, one(systems[t])) for t in order)
        return
    futures = {}
    try:
        for t in order:
            futures[job.executor.submit(one, systems[t])] = t
        for future in as_completed(futures, seconds_left(job.deadline)):
            yield futures[future], future.result()
    except TimeoutError:
        raise late() from None
    finally:
        for future in futures:
            future.cancel()


def project_period(
    system: _System, method: Method, max_facets: int, deadline: float | None
) -> Projection:
    """It runs wherever the executor sends it."""
    try:
        return project(
            system.A,
            system.b,
            list(range(system.kept)),
            Aeq=system.Aeq,
            beq=system.beq,
            method=method,
            time_limit=seconds_left(deadline),
            max_facets=max_facets,
        )
    except LimitError:
        seconds_left(deadline)
        raise ExactRefusedError.because(f"a period has more than {max_facets:,} facets") from None
    except (NumericalError, EmptyError, UnboundedError):
        raise ExactRefusedError.because("a period is too badly scaled to project") from None
