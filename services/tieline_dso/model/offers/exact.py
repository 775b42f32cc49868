"""The paper's offer: each period projected onto tie power, cost and the time-coupled powers."""

from collections.abc import Generator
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


def exact_region(feeder: FeederProgram, method: Method, job: Job) -> Region:
    """Project every period, and publish the couplings as links."""
    if dimensions(feeder) > MAX_DIMENSIONS:
        raise ExactRefusedError.because(f"a period has more than {MAX_DIMENSIONS} dimensions")
    if feeder.controls.shape[1] >= MAX_CONTROLS:
        raise ExactRefusedError.because(f"a period has more than {MAX_CONTROLS} variables")
    periods, count = Periods.of(feeder), feeder.program.periods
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
    max_facets = min(MAX_BLOCK_ROWS, room // (count * dimensions(feeder)) - dimensions(feeder))
    blocks = {}
    with closing(_project_all(systems, method, max_facets, job)) as projections:
        for t, found in projections:
            blocks[t] = Block(
                coordinates=[names[column] for column in projected[t]],
                **{part: getattr(found, part).tolist() for part in ("A", "b", "Aeq", "beq")},
            )
            job.report(len(blocks), count)
    return Region(coordinates, [blocks[t] for t in range(count)], links)


def _system(periods: Periods, t: int, cap_usd: float) -> _System:
    """Period `t` over z = (tie, π, coupled powers, other controls), with the epigraph (28)."""
    coupled_mw = np.vstack(periods.coupled_mw)
    # Controls that can only be zero in this period, such as the sun at night, are left out.
    free = np.flatnonzero(periods.upper[t] > periods.lower[t])
    kept = 2 + len(coupled_mw)
    (tie,), (cost,), powers, moving = np.split(np.eye(kept + free.size), [1, 2, kept])
    u = np.zeros((periods.cost_usd.size, kept + free.size))
    u[free] = moving

    rows = np.vstack([moving, periods.rows @ u])
    low = np.append(periods.lower[t, free], periods.row_lower[t])
    high = np.append(periods.upper[t, free], periods.row_upper[t])
    A = np.vstack([rows, -rows, periods.cost_usd @ u - cost, cost])
    b = np.hstack([high, -low, 0.0, cap_usd])
    Aeq = np.vstack([tie + periods.supply @ u, coupled_mw @ u - powers])
    beq = np.append(periods.demand_mw[t], np.zeros(len(powers)))
    return _System(A[np.isfinite(b)], b[np.isfinite(b)], Aeq, beq, kept)


def _project_all(
    systems: list[_System], method: Method, max_facets: int, job: Job
) -> Generator[tuple[int, Projection], None, None]:
    """Each period with its projection, as they finish."""
    one = partial(project_period, method=method, max_facets=max_facets, deadline=job.deadline)
    if job.executor is None:
        yield from enumerate(map(one, systems))
        return
    futures = {}
    try:
        for t, system in enumerate(systems):
            futures[job.executor.submit(one, system)] = t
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
    """One period's projection. It runs wherever the executor sends it."""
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
    except (NumericalError, EmptyError, UnboundedError) as error:
        # The period is known to be feasible and bounded, so only rounding can say otherwise.
        raise ExactRefusedError.because("a period is too badly scaled to project") from error
