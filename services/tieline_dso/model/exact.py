"""The paper's offer: each period projected onto tie power, cost and the time-coupled powers."""

from collections.abc import Generator
from concurrent.futures import as_completed
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from tieline.lp import Floats, Program, publish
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
from tieline_dso.model.periods import Periods
from tieline_dso.model.region import Region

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
    return 2 + feeder.coupling.devices


def exact_region(feeder: FeederProgram, method: Method, job: Job) -> Region:
    """Project every period, and publish the ramps and storage balances as links."""
    if dimensions(feeder) > MAX_DIMENSIONS:
        raise ExactRefusedError.because(f"a period has more than {MAX_DIMENSIONS} dimensions")
    if feeder.controls.shape[1] > MAX_CONTROLS:
        raise ExactRefusedError.because(f"a period has more than {MAX_CONTROLS} variables")
    periods, count = Periods.of(feeder), feeder.program.periods
    least_usd, most_usd = periods.extent(periods.cost_usd[None])
    cap_usd = most_usd + 0.01 * (most_usd - least_usd) + 1

    published = Program(count)
    tie = published.variables(1, periods.lower[:, :1], periods.upper[:, :1])
    cost = published.variables(1, least_usd, cap_usd)
    powers = published.variables(feeder.coupling.devices, *periods.extent(periods.coupled_mw))
    held = feeder.coupling.add(published, powers)
    names: dict[int, str] = {}
    for t in range(count):
        names |= {tie.index[t, 0]: tie_name(t), cost.index[t, 0]: cost_name(t)}
        for k, column in enumerate([*powers.index[t], *held.index[t]]):
            names[column] = f"x{k + 1}[{t}]"
    coordinates, links = publish(published, names)

    systems = [_system(periods, t, cap_usd[t, 0]) for t in range(count)]
    room = MAX_COEFFICIENTS - sum(len(link.terms) for link in links)
    max_facets = min(MAX_BLOCK_ROWS, room // (count * dimensions(feeder)) - dimensions(feeder))
    blocks = {}
    with closing(_project_all(systems, method, max_facets, job)) as projections:
        for t, found in projections:
            blocks[t] = Block(
                coordinates=[tie_name(t), cost_name(t), *(names[c] for c in powers.index[t])],
                **{part: getattr(found, part).tolist() for part in ("A", "b", "Aeq", "beq")},
            )
            job.report(len(blocks), count)
    return Region(coordinates, [blocks[t] for t in range(count)], links)


def _system(periods: Periods, t: int, cap_usd: float) -> _System:
    """Period `t` over z = (tie, π, coupled powers, other controls), with the epigraph (28)."""
    coupled, controls = periods.coupled_mw.shape
    kept = 2 + coupled
    # Controls that can only be zero in this period, such as the sun at night, are left out.
    free = 1 + np.flatnonzero(periods.upper[t, 1:] > periods.lower[t, 1:])
    z = np.eye(kept + free.size)
    u = np.zeros((controls, len(z)))
    u[0], u[free] = z[0], z[kept:]

    rows = np.vstack([u[free], periods.rows @ u])
    low = np.append(periods.lower[t, free], periods.row_lower[t])
    high = np.append(periods.upper[t, free], periods.row_upper[t])
    A = np.vstack([rows, -rows, periods.cost_usd @ u - z[1], z[1]])
    b = np.hstack([high, -low, 0.0, cap_usd])
    Aeq = np.vstack([periods.supply @ u, periods.coupled_mw @ u - z[2:kept]])
    beq = np.append(periods.demand_mw[t], np.zeros(coupled))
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
