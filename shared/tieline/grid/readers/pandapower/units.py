"""A file's generators, static generators and storage units."""

from itertools import pairwise
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from tieline.grid.network.costs import Cost, PiecewiseCost, PolynomialCost
from tieline.grid.network.tables import Generators, Injections, Plate
from tieline.grid.readers.pandapower import elements
from tieline.grid.readers.pandapower.nodes import Nodes


class Sources(NamedTuple):
    generators: Generators
    rows: int
    static: Injections
    external: list[elements.ExternalGrid]
    reference_pu: dict[int, float]


def sources(nodes: Nodes) -> Sources:
    """The rows are those of ``ext_grid``, then of ``gen``, then the controllable ``sgen``."""
    costs, external = _costs(nodes), nodes.tables.rows("ext_grid", elements.ExternalGrid)
    every: list[tuple[str, elements.Source]] = [("ext_grid", unit) for unit in external]
    every += [(t, unit) for t in ("gen", "sgen") for unit in nodes.tables.rows(t, elements.Source)]
    units, static, row = [], [], -1
    reference_pu: dict[int, float] = {}
    for table, unit in every:
        is_row = table != "sgen" or bool(unit.controllable)
        row += is_row
        if not nodes.known(table, unit, unit.bus):
            continue
        at, plate = nodes.position[unit.bus], nodes.placed(_plant(table, unit))
        point = (unit.p_mw * unit.scaling, unit.q_mvar * unit.scaling)
        nodes.is_reference[at] |= unit.slack
        if unit.slack and 0.5 < unit.vm_pu < 1.5:
            reference_pu.setdefault(unit.bus, unit.vm_pu)
        if not unit.slack and (not is_row or unit.controllable is False):
            static.append((at, *point, plate))
            continue
        if unit.min_p_mw > unit.max_p_mw:
            nodes.problems.add(f"{table} {unit.index}", "min_p_mw is above max_p_mw")
        limits = (unit.min_p_mw, unit.max_p_mw, unit.min_q_mvar, unit.max_q_mvar)
        units.append(((row, at, *point, *limits), costs.pop((table, unit.index), None), plate))
    if costs:
        nodes.note(f"{len(costs)} cost(s) belong to elements that are not dispatched")
    columns = np.array([unit[0] for unit in units]).reshape(-1, 8).T
    others = (
        np.array([unit[1] for unit in units], object),
        np.array([unit[2] for unit in units], int),
    )
    every_column: list[Any] = [*columns[:2].astype(np.int64), *columns[2:], *others]
    generators = Generators(*every_column)
    return Sources(generators, row + 1, _injections(static), external, reference_pu)


def storage_units(nodes: Nodes) -> Injections:
    units = nodes.at_buses("storage", elements.Battery)
    return _injections(
        [
            (at, -u.p_mw * u.scaling, -u.q_mvar * u.scaling, nodes.placed(_battery(u)))
            for u, at in units
        ]
    )


def _plant(table: str, unit: elements.Source) -> Plate:
    """One that gives nothing in the file, as with a ``scaling`` of 0, still has a size."""
    size_mw = _first(unit.p_mw * unit.scaling, unit.p_mw, unit.max_p_mw, unit.sn_mva)
    q_max_mvar = _first(max(min(unit.max_q_mvar, -unit.min_q_mvar), 0), 0)
    return Plate(f"{table}-{unit.index}", size_mw, unit.profile, q_max_mvar, max(unit.sn_mva, 0))


def _battery(unit: elements.Battery) -> Plate:
    """The same power both ways. SimBench writes a share under ``efficiency_percent``."""
    limit_mw = max(_first(abs(unit.min_p_mw)), _first(abs(unit.max_p_mw)))
    energy_mwh = max(_first(unit.max_e_mwh - unit.min_e_mwh), 0)
    held_mwh = unit.soc_percent / 100 * unit.max_e_mwh - unit.min_e_mwh if energy_mwh else 0.0
    return _plant("storage", unit)._replace(
        size_mw=_first(limit_mw, max(unit.sn_mva, 0), abs(unit.p_mw)),
        energy_mwh=energy_mwh,
        initial_mwh=min(max(held_mwh, 0), energy_mwh),
        efficiency=unit.efficiency_percent / (100 if unit.efficiency_percent > 1 else 1),
    )


def _first(*values: float) -> float:
    """The first that is finite and not 0, or else 0."""
    return float(next((value for value in values if value and isfinite(value)), 0.0))


def _injections(rows: list[tuple[int, float, float, int]]) -> Injections:
    bus, p_mw, q_mvar, plate = np.reshape(rows, (-1, 4)).T
    return Injections(bus.astype(np.int64), p_mw, q_mvar, plate.astype(np.int64))


def _costs(nodes: Nodes) -> dict[tuple[str, int], Cost]:
    costs: dict[tuple[str, int], Cost] = {}
    reactive = False
    for poly in nodes.tables.rows("poly_cost", elements.PolynomialPrice):
        coefficients = [poly.cp2_eur_per_mw2, poly.cp1_eur_per_mw, poly.cp0_eur]
        costs[poly.et, poly.element] = PolynomialCost(np.array(coefficients))
        reactive |= bool(poly.cq1_eur_per_mvar or poly.cq2_eur_per_mvar2)
    for pwl in nodes.tables.rows("pwl_cost", elements.PiecewisePrice):
        low, high, price = np.array(pwl.points).T
        if pwl.power_type == "q":
            reactive = True
        elif np.any(high <= low) or any(a[1] != b[0] for a, b in pairwise(pwl.points)):
            nodes.problems.add(f"pwl_cost {pwl.index}", "its ranges must rise without a gap")
        else:
            total = np.cumsum(np.r_[low[0] * price[0], (high - low) * price])
            costs[pwl.et, pwl.element] = PiecewiseCost(np.r_[low[0], high], total)
    if reactive:
        nodes.note("the costs of reactive power are not used")
    return costs
