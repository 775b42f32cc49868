"""The paper's offer: each period projected onto tie power, cost and the time-coupled powers."""

from collections.abc import Callable, Generator
from concurrent.futures import as_completed
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Program, publish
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
    Method,
    cost_name,
    tie_name,
)
from tieline_dso.model.errors import ExactRefusedError
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job, late, seconds_left
from tieline_dso.model.offers.periods import Periods
from tieline_dso.model.offers.region import Region

MAX_DIMENSIONS = 8
MAX_CONTROLS = 400
_JOINING_COORDINATES = 4  # that a block gains if it is joined to a mixture
# A projection takes time in proportion to its facets times the entries of its matrix. This much is
# three times that of the paper's 6-D feeder, and ten times as slow as a period of `interface`.
_QUICK_WORK = 4_500_000
_DIGITS = 14  # significant ones. The rest is the noise of the projection.


class _System(NamedTuple):
    """`A z <= b` and `Aeq z = beq`. The first `kept` entries of `z` are published."""

    A: Floats
    b: Floats
    Aeq: Floats
    beq: Floats
    kept: int


def dimensions(feeder: FeederProgram) -> int:
    """The coordinates of each period: tie power, cost and one for each time-coupled device."""
    return 2 + sum(coupling.power_mw.shape[1] for coupling in feeder.couplings)


def require_projectable(feeder: FeederProgram) -> None:
    """Raise `ExactRefusedError` if the feeder's size alone rules an `exact` offer out."""
    if dimensions(feeder) > MAX_DIMENSIONS:
        raise ExactRefusedError.because(f"a period has more than {MAX_DIMENSIONS} dimensions")
    if feeder.controls.shape[1] >= MAX_CONTROLS:
        raise ExactRefusedError.because(f"a period has more than {MAX_CONTROLS} variables")


def exact_region(
    feeder: FeederProgram,
    periods: Periods,
    method: Method,
    job: Job,
    *,
    quickly: bool = False,
    joining: bool = False,
    fallback: Floats | None = None,
) -> Region:
    """Project every period, and publish the couplings as links.

    With `quickly`, it is refused as soon as a period shows that the whole would be slow. A period
    that has no projection is refused too, or is offered as its point in `fallback`. With `joining`,
    room is left for the coordinates that joining it to a mixture adds.
    """
    count = feeder.program.periods
    least_usd, most_usd = periods.extent(periods.cost_usd[None])
    cap_usd = most_usd + 0.01 * (most_usd - least_usd) + 1

    published = Program(count)
    tie = published.variables(1, periods.tie_lower_mw[:, None], periods.tie_upper_mw[:, None])
    cost = published.variables(1, least_usd, cap_usd)
    powers = [published.variables(len(own), *periods.extent(own)) for own in periods.coupled_mw]
    states = [c.add(published, own) for c, own in zip(feeder.couplings, powers, strict=True)]
    projected = np.hstack([own.index for own in (tie, cost, *powers)])
    names: dict[int, str] = {}
    for t, anonymous in enumerate(np.hstack([own.index for own in (*powers, *states)])):
        names |= {tie.index.item(t): tie_name(t), cost.index.item(t): cost_name(t)}
        names |= {column: f"x{k}[{t}]" for k, column in enumerate(anonymous, 1)}
    coordinates, links = publish(published, names)

    systems = [_system(periods, t, cap_usd[t, 0]) for t in range(count)]
    room = MAX_COEFFICIENTS - sum(len(link.terms) for link in links)
    width = dimensions(feeder) + _JOINING_COORDINATES * joining
    max_facets = min(MAX_BLOCK_ROWS, room // (count * width) - width)
    if quickly:
        max_facets = min(
            max_facets,
            _QUICK_WORK // max(system.A.size for system in systems),
        )
    one = partial(project_period, method=method, max_facets=max_facets, deadline=job.deadline)
    blocks = {}
    with closing(_project_all(one, systems, job)) as projections:
        for t, found in projections:
            if found:
                parts = {part: getattr(found, part).tolist() for part in ("b", "Aeq", "beq")}
                parts["A"] = _without_noise(found.A).tolist()
            elif fallback is not None:
                parts = {
                    "A": [],
                    "b": [],
                    "Aeq": np.eye(dimensions(feeder)).tolist(),
                    "beq": fallback[t].tolist(),
                }
            else:
                raise ExactRefusedError.because("a period is too badly scaled to project")
            blocks[t] = Block(coordinates=[names[column] for column in projected[t]], **parts)
            job.report(len(blocks), count)
    return Region(coordinates, [blocks[t] for t in range(count)], links)


def _without_noise(values: Floats) -> Floats:
    """Rounded so that a normal which recurs in other periods has the same text, and compresses."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(values).clip(1e-200))))
    return np.asarray(np.round(values * scale) / scale)


def _system(periods: Periods, t: int, cap_usd: float) -> _System:
    """Period `t` over z = (tie, π, coupled powers, other controls), with the epigraph (28)."""
    coupled_mw = np.vstack(periods.coupled_mw)
    # Controls that cannot move in this period, such as the sun at night, are left out.
    free = np.flatnonzero(periods.upper[t] > periods.lower[t])
    kept = 2 + len(coupled_mw)
    (tie,), (cost,), powers, moving = np.split(np.eye(kept + free.size), [1, 2, kept])
    u = np.zeros((periods.cost_usd.size, kept + free.size))
    u[free] = moving
    held = np.where(periods.upper[t] > periods.lower[t], 0.0, periods.lower[t])
    limited = np.vstack([periods.rows[t], periods.own.matrix.toarray()])
    loaded = limited @ held

    rows = np.vstack([moving, limited @ u])
    low = np.r_[periods.lower[t, free], np.r_[periods.row_lower[t], periods.own.lower[t]] - loaded]
    high = np.r_[periods.upper[t, free], np.r_[periods.row_upper[t], periods.own.upper[t]] - loaded]
    A = np.vstack([rows, -rows, periods.cost_usd @ u - cost, cost])
    b = np.hstack([high, -low, -periods.cost_usd @ held, cap_usd])
    Aeq = np.vstack([tie + periods.supply[t] @ u, coupled_mw @ u - powers])
    beq = np.append(periods.demand_mw[t] - periods.supply[t] @ held, -coupled_mw @ held)
    return _System(A[np.isfinite(b)], b[np.isfinite(b)], Aeq, beq, kept)


def _project_all(
    one: Callable[[_System], Projection | None], systems: list[_System], job: Job
) -> Generator[tuple[int, Projection | None], None, None]:
    """Each period with its projection, as they finish. The largest start first."""
    order = sorted(range(len(systems)), key=lambda t: -systems[t].A.size)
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
) -> Projection | None:
    """One period's projection, or None if it is empty or rounding defeats it.

    It runs wherever the executor sends it.
    """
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
        return None
