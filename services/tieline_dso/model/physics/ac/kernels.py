"""The compiled loops of the AC power flow and of its slopes. `network.py` has the method.

They take `LANES` points at a time, with the points innermost, so that each loop is vectorised. A
complex row of such a block is `[0]` for its real parts and `[1]` for its imaginary ones. Numba
checks only a kernel's own file for changes, so all that call each other are in this one.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Complexes, Floats, Ints
from tieline.polyhedra.kernels.core.base import entry, leaf

LANES = 24
# A port drives the network with a constant power, with a power that follows its voltage, with a
# multiple of the voltage or of the current that it senses, or with the source's voltage.
POWER, LOAD_MODEL, VOLTAGE_GAIN, CURRENT_GAIN, SOURCE = range(5)
# A reading is the size of a phasor, or the product, the ratio or the angle between two.
SIZE, PRODUCT, RATIO, ANGLE = range(4)

_STEP_PU = 3e-10  # a smaller change of every voltage ends the iteration
_DIVERGED_PU = 1e3
_MAX_ITERATIONS = 150
# Some load models jump at the ends of their normal range, where the iteration could go back and
# forth for ever. After so many iterations each load stays in the range that it is in.
_FREE_ITERATIONS = 40
# On one line, the voltage collapses where its change from no load is as large as what is left.
# A point beyond this share of that, or 97% of the greatest load, counts as having no flow.
_STABLE = 0.7


class Rows(NamedTuple):
    """A real matrix in compressed sparse rows."""

    starts: Ints
    columns: Ints
    values: Floats


class Sweep(NamedTuple):
    """A linear map as a forward substitution: each row is a sum over the inputs and earlier rows.

    The last rows are its outputs. Each has an even number of entries, and at least two.
    """

    starts: Ints
    columns: Ints
    values: Complexes
    inputs: int
    outputs: int


class Ports(NamedTuple):
    """`given` takes the drives to each port's MW and MVAr in turn, or to its gain or voltage.

    A load model is a quadratic in the voltage, by port, range and active or reactive power. In its
    normal range it is times a power of the voltage over `rated_pu`. `bounds_pu` end the ranges.
    """

    kind: Ints
    given: Rows
    held_pu: Complexes  # an admittance that the matrix holds for it
    bounds_pu: Floats
    quadratics: Floats
    exponents: Floats
    rated_pu: Floats


class Readings(NamedTuple):
    """The tie's MW and MVAr are from the first phasors: the source's voltages, then its currents.

    Each of the other readings has a `law`, and the positions of its phasors.
    """

    wires: int
    law: Ints
    first: Ints
    second: Ints


@leaf
def _substitute(sweep: Sweep, work: Floats) -> int:
    """Fill the rows of `work` after the inputs. Returns the first of the outputs."""
    lanes, rows = work.shape[2], len(sweep.starts) - 1
    for i in range(rows):
        row = np.uint64(sweep.inputs + i)
        for cell in range(sweep.starts[i], sweep.starts[i + 1], 2):
            j, k = np.uint64(sweep.columns[cell]), np.uint64(sweep.columns[cell + 1])
            f, g = sweep.values[cell], sweep.values[cell + 1]
            if cell == sweep.starts[i]:
                for b in range(lanes):
                    total = f * complex(work[j, 0, b], work[j, 1, b]) + g * complex(
                        work[k, 0, b], work[k, 1, b]
                    )
                    work[row, 0, b], work[row, 1, b] = total.real, total.imag
            else:
                for b in range(lanes):
                    total = f * complex(work[j, 0, b], work[j, 1, b]) + g * complex(
                        work[k, 0, b], work[k, 1, b]
                    )
                    total += complex(work[row, 0, b], work[row, 1, b])
                    work[row, 0, b], work[row, 1, b] = total.real, total.imag
    return sweep.inputs + rows - sweep.outputs


@leaf
def _gather(
    ports: Ports, drives: Floats, y: Complexes, points: Ints, given: Floats, sensed: Floats
) -> None:
    """What each port is given, and what it senses, at the points of one block."""
    for k in range(len(ports.kind)):
        for b in range(len(points)):
            phasor = y[np.uint64(points[b]), k]
            sensed[k, 0, b], sensed[k, 1, b], given[k, 0, b], given[k, 1, b] = (
                phasor.real,
                phasor.imag,
                0.0,
                0.0,
            )
        for part in range(2):
            for at in range(ports.given.starts[2 * k + part], ports.given.starts[2 * k + part + 1]):
                share, drive = ports.given.values[at], np.uint64(ports.given.columns[at])
                for b in range(len(points)):
                    given[k, part, b] += share * drives[np.uint64(points[b]), drive]


@leaf
def _load_shares(ports: Ports, k: int, size: Floats, deciding: Floats, shares: Floats) -> None:
    """The shares of its nominal MW and MVAr, and then their slopes. `deciding` picks the range."""
    for part in range(2):
        share, slope, low = shares[part], shares[2 + part], -1.0
        for region in range(4):
            square, linear = (
                ports.quadratics[k, region, part, 0],
                ports.quadratics[k, region, part, 1],
            )
            constant, high = ports.quadratics[k, region, part, 2], ports.bounds_pu[k, region]
            for b in range(len(size)):
                if deciding[b] > low:
                    share[b] = (square * size[b] + linear) * size[b] + constant
                    slope[b] = 2 * square * size[b] + linear
            low = high
        exponent = ports.exponents[k, part]
        if exponent != 0:
            for b in range(len(size)):
                if ports.bounds_pu[k, 1] < deciding[b] <= ports.bounds_pu[k, 2]:
                    share[b] = (size[b] / ports.rated_pu[k]) ** exponent
                    slope[b] = exponent * share[b] / size[b]


@leaf
def _drive(
    ports: Ports,
    given: Floats,
    y: Floats,
    deciding: Floats,
    frozen: bool,
    shares: Floats,
    x: Floats,
) -> None:
    """`x(y)`, for one block. `shares` is room to work in."""
    lanes = y.shape[2]
    for k in range(len(ports.kind)):
        kind, p, q, u, v = ports.kind[k], given[k, 0], given[k, 1], y[k, 0], y[k, 1]
        real, imag = x[k, 0], x[k, 1]
        if kind == LOAD_MODEL:
            for b in range(lanes):
                shares[4, b] = np.sqrt(u[b] * u[b] + v[b] * v[b])
                deciding[k, b] = deciding[k, b] if frozen else shares[4, b]
            _load_shares(ports, k, shares[4], deciding[k], shares)
            for b in range(lanes):
                shares[0, b], shares[1, b] = shares[0, b] * p[b], shares[1, b] * q[b]
            p, q = shares[0], shares[1]
        if kind <= LOAD_MODEL:
            g, h = ports.held_pu[k].real, ports.held_pu[k].imag
            for b in range(lanes):
                inverse = 1 / (u[b] * u[b] + v[b] * v[b])
                conductance, susceptance = g + p[b] * inverse, h - q[b] * inverse
                real[b], imag[b] = (
                    conductance * u[b] - susceptance * v[b],
                    conductance * v[b] + susceptance * u[b],
                )
        else:
            for b in range(lanes):
                real[b], imag[b] = (p[b], 0.0) if kind == SOURCE else (p[b] * u[b], p[b] * v[b])


@leaf
def _read(readings: Readings, phasors: Floats, b: int, out: Floats, kept: Complexes) -> None:
    """The readings of one point of a block."""
    for k in range(len(kept)):
        kept[k] = complex(phasors[k, 0, b], phasors[k, 1, b])
    supplied = 0j
    for k in range(readings.wires):
        supplied += kept[k] * kept[readings.wires + k].conjugate()
    out[0], out[1] = supplied.real, supplied.imag
    for r in range(len(readings.law)):
        one, law = kept[readings.first[r]], readings.law[r]
        squared = one.real * one.real + one.imag * one.imag
        if law != SIZE:
            other = kept[readings.second[r]]
            factor = other.real * other.real + other.imag * other.imag
            squared = squared * factor if law == PRODUCT else squared / factor
            one *= other.conjugate()
        out[2 + r] = (
            np.degrees(np.arctan2(one.imag, one.real)) if law == ANGLE else np.sqrt(squared)
        )


@entry
def apply(sweep: Sweep, inputs: Complexes, work: Floats, outputs: Complexes) -> None:
    """The map itself, for each row."""
    for first in range(0, len(inputs), LANES):
        for b in range(LANES):
            row = inputs[min(first + b, len(inputs) - 1)]
            for k in range(sweep.inputs):
                work[k, 0, b], work[k, 1, b] = row[k].real, row[k].imag
        at = _substitute(sweep, work)
        for b in range(min(LANES, len(inputs) - first)):
            for k in range(sweep.outputs):
                outputs[first + b, k] = complex(work[at + k, 0, b], work[at + k, 1, b])


@entry
def fixed_points(
    ports: Ports,
    sensing: Sweep,
    measuring: Sweep,
    readings: Readings,
    drives: Floats,
    unloaded: Complexes,
    work: Floats,
    y: Complexes,
    phasors: Complexes,
    values: Floats,
) -> None:
    """Iterate `y = H x(y)` from the given `y`, for each row of drives. No flow reads NaN."""
    count, lanes = len(ports.kind), work.shape[2]
    given, sensed = np.empty((count, 2, lanes)), np.empty((count, 2, lanes))
    deciding, shares, change = np.empty((count, lanes)), np.zeros((5, lanes)), np.empty(lanes)
    points = np.empty(lanes, np.int64)
    for first in range(0, len(drives), lanes):
        for b in range(lanes):
            points[b] = min(first + b, len(drives) - 1)
        _gather(ports, drives, y, points, given, sensed)
        for iteration in range(_MAX_ITERATIONS):
            _drive(ports, given, sensed, deciding, iteration > _FREE_ITERATIONS, shares, work)
            at = _substitute(sensing, work)
            change[:] = 0.0
            for k in range(count):
                weight = 1.0 if ports.kind[k] != CURRENT_GAIN else 0.0  # A regulator's is noisy.
                for part in range(2):
                    old, new = sensed[k, part], work[at + k, part]
                    for b in range(lanes):
                        step = weight * abs(new[b] - old[b])
                        change[b], old[b] = change[b] if step <= change[b] else step, new[b]
            going = False
            for b in range(lanes):
                going |= _STEP_PU < change[b] < _DIVERGED_PU
            if not going:
                break
        at = _substitute(measuring, work)
        for b in range(min(lanes, len(drives) - first)):
            point, has_flow = first + b, change[b] <= _STEP_PU
            for k in range(count):
                now = y[point, k] = complex(sensed[k, 0, b], sensed[k, 1, b])
                moved = now - unloaded[k] * given[count - 1, 0, b]
                if ports.kind[k] <= LOAD_MODEL:
                    has_flow &= moved.real**2 + moved.imag**2 <= _STABLE**2 * (
                        now.real**2 + now.imag**2
                    )
            _read(readings, work[at:], b, values[point], phasors[point])
            if not has_flow:
                values[point], y[point] = np.nan, np.nan


@leaf
def _seed(readings: Readings, reading: int, phasors: Complexes, work: Floats, b: int) -> None:
    """The `g` with which a reading changes by `Re(g @ d phasors)`."""
    wires = readings.wires
    for k in range(2 * wires if reading < 2 else 1 + (readings.law[reading - 2] != SIZE)):
        if reading < 2:
            at, g = k, phasors[(k + wires) % (2 * wires)].conjugate()
            g *= 1 if reading == 0 else -1j if k < wires else 1j
        else:
            law, first, second = (
                readings.law[reading - 2],
                readings.first[reading - 2],
                readings.second[reading - 2],
            )
            at, one, other = second if k else first, abs(phasors[first]), abs(phasors[second])
            value = one * other if law == PRODUCT else one / other if law == RATIO else one
            g = -1j * np.degrees(1.0) if law == ANGLE else complex(value)
            g *= phasors[at].conjugate() / max(abs(phasors[at]) ** 2, 1e-200)
            g *= -1 if k and law != PRODUCT else 1
        work[at, 0, b], work[at, 1, b] = work[at, 0, b] + g.real, work[at, 1, b] + g.imag


@leaf
def _linearise(ports: Ports, given: Floats, y: Floats, shares: Floats, terms: Floats) -> None:
    """Each port's `a` and `b` in `dx = a dy + b conj(dy)`, and the slopes of `x` by `given`."""
    lanes = y.shape[2]
    for k in range(len(ports.kind)):
        kind, p, q, u, v, own = ports.kind[k], given[k, 0], given[k, 1], y[k, 0], y[k, 1], terms[k]
        for b in range(lanes):
            shares[4, b] = np.sqrt(u[b] * u[b] + v[b] * v[b])
            shares[0, b] = shares[1, b] = 1.0
            shares[2, b] = shares[3, b] = 0.0
        if kind == LOAD_MODEL:
            _load_shares(ports, k, shares[4], shares[4], shares)
        for b in range(lanes if kind <= LOAD_MODEL else 0):
            size = shares[4, b]
            inverse = complex(u[b], v[b]) * (1 / size**2)  # of the voltage's conjugate
            rising = complex(p[b] * shares[2, b], -q[b] * shares[3, b])
            direct = rising * (0.5 / size) + ports.held_pu[k]
            mirrored = (
                (rising * (0.5 * size) - complex(p[b] * shares[0, b], -q[b] * shares[1, b]))
                * inverse
                * inverse
            )
            own[0, b], own[1, b], own[2, b], own[3, b] = (
                direct.real,
                direct.imag,
                mirrored.real,
                mirrored.imag,
            )
            own[4, b], own[5, b] = shares[0, b] * inverse.real, shares[0, b] * inverse.imag
            own[6, b], own[7, b] = shares[1, b] * inverse.imag, -shares[1, b] * inverse.real
        for b in range(0 if kind <= LOAD_MODEL else lanes):
            own[0, b], own[4, b], own[5, b] = (
                (0.0, 1.0, 0.0) if kind == SOURCE else (p[b], u[b], v[b])
            )


@entry
def adjoint_slopes(
    ports: Ports,
    sensing: Sweep,
    measuring: Sweep,
    readings: Readings,
    drives: Floats,
    y: Complexes,
    phasors: Complexes,
    points: Ints,
    which: Ints,
    along: Rows,
    accuracy: float,
    work: Floats,
    slopes: Floats,
) -> None:
    """Of reading `which[r]` at `points[r]`, along each row of changes of what the ports are given.

    The sweeps are the transposed ones, and the iteration is `w = g G + (w a + conj(w b)) H`.
    """
    count, lanes = len(ports.kind), work.shape[2]
    given, w, terms = (
        np.empty((count, 2, lanes)),
        np.empty((count, 2, lanes)),
        np.zeros((count, 8, lanes)),
    )
    shares, largest, enough = np.zeros((5, lanes)), np.empty(lanes), np.empty(lanes)
    block, total = np.empty(lanes, np.int64), np.empty(lanes)
    for first in range(0, len(points), lanes):
        work[: measuring.inputs] = 0.0
        for b in range(lanes):
            row = min(first + b, len(points) - 1)
            block[b] = points[row]
            _seed(readings, which[row], phasors[block[b]], work, b)
        _gather(ports, drives, y, block, given, w)
        _linearise(ports, given, w, shares, terms)
        w[:], at = 0.0, _substitute(measuring, work)
        for iteration in range(_MAX_ITERATIONS):
            largest[:] = 0.0
            for k in range(count):
                u, v, own, weight = (
                    work[at + k, 0],
                    work[at + k, 1],
                    terms[k],
                    1.0 * (ports.kind[k] <= LOAD_MODEL),
                )
                for b in range(lanes):
                    w[k, 0, b], w[k, 1, b] = w[k, 0, b] + u[b], w[k, 1, b] + v[b]
                    largest[b] = max(largest[b], weight * (abs(u[b]) + abs(v[b])))
                for b in range(lanes):
                    work[k, 0, b] = u[b] * (own[0, b] + own[2, b]) - v[b] * (own[1, b] + own[3, b])
                for b in range(lanes):
                    work[k, 1, b] = u[b] * (own[1, b] - own[3, b]) + v[b] * (own[0, b] - own[2, b])
            going = False
            for b in range(lanes):
                enough[b] = enough[b] if iteration else accuracy * largest[b]
                going |= largest[b] > enough[b]
            if not going:
                break
            at = _substitute(sensing, work)
        for k in range(count):
            for part in range(2):
                for b in range(lanes):
                    given[k, part, b] = (
                        w[k, 0, b] * terms[k, 4 + 2 * part, b]
                        - w[k, 1, b] * terms[k, 5 + 2 * part, b]
                    )
        for column in range(len(along.starts) - 1):
            total[:] = 0.0
            for cell in range(along.starts[column], along.starts[column + 1]):
                share, by = (
                    along.values[cell],
                    given[along.columns[cell] // 2, along.columns[cell] % 2],
                )
                for b in range(lanes):
                    total[b] += share * by[b]
            for b in range(min(lanes, len(points) - first)):
                slopes[first + b, column] = total[b]


@entry
def nearest_limits(
    values: Floats,
    lower: Floats,
    upper: Floats,
    neighbours: Rows,
    besides: Bools,
    near: float,
    count: int,
    chosen: Bools,
) -> None:
    """For each point, `count` new limits that are `near`, and nearer than their neighbours."""
    excess, best, largest = np.empty(values.shape[1]), np.empty(count, np.int64), np.empty(count)
    for point in range(len(values)):
        low, high = lower[point % len(lower)], upper[point % len(lower)]
        for r in range(len(excess)):
            excess[r] = max(low[r] - values[point, r], values[point, r] - high[r])
        largest[:], least = -near, 0
        for r in range(len(excess)):
            if excess[r] > largest[least] and not besides[point % len(besides), r]:
                is_peak = True
                for at in range(neighbours.starts[r], neighbours.starts[r + 1]):
                    is_peak &= not excess[r] < excess[neighbours.columns[at]]
                if is_peak:
                    best[least], largest[least] = r, excess[r]
                    for k in range(count):
                        least = k if largest[k] < largest[least] else least
        for k in range(count):
            if largest[k] > -near:
                chosen[point, best[k]] = True
