"""Fits a network to its role, as a feeder or as the transmission grid.

What the optimisation model has no term for becomes something that it has, with a note, or is
refused. See ``Network`` for what holds afterwards.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from tieline.errors import InputError
from tieline.grid.case.config import DsoConfig, TsoConfig
from tieline.grid.case.plants import with_batteries, with_plants
from tieline.grid.devices import Generator
from tieline.grid.devices.base import LARGEST
from tieline.grid.network.costs import PolynomialCost
from tieline.grid.network.substations import one_substation
from tieline.grid.network.tables import BusId, DcLines, Generators, Injections, Network
from tieline.grid.network.topology import islands, summed, without_isolated
from tieline.grid.problems import Problems, listed

_FEEDER_COST_SEGMENTS = 4


def as_feeder(network: Network, file: Path, tie_bus: BusId | None = None) -> Network:
    """The connected network behind one substation, without the rows that stand for the grid."""
    if tie_bus is not None:
        network = _fed_at(network, tie_bus, file)
    problems, buses = Problems(file), network.buses
    if len(network.dc_line_ends):
        problems.add(None, "a feeder cannot have DC lines; take them out of service")
    substations = np.flatnonzero(buses.is_reference)
    if not len(substations):
        cause = "a feeder needs a reference bus (type 3, or an external grid), or bus under [tie]"
        problems.add(None, cause)
        raise problems.error()
    island = islands(network)
    cut_off = ~np.isin(island, island[substations])
    if stranded := buses.number[cut_off & ((buses.load_mw != 0) | (buses.load_mvar != 0))].tolist():
        problems.add(
            None,
            f"bus {listed(stranded)} has load but is not connected to the substation; close a "
            "branch, or mark the bus as isolated (type 4, or out of service)",
        )
    problems.raise_any()
    units = network.generators
    is_grid = np.zeros(len(units), dtype=bool)
    is_grid[np.unique(units.bus, return_index=True)[1]] = True
    is_grid = (is_grid & buses.is_reference[units.bus]) | (units.row < network.external_grids)
    network = replace(network, generators=units.take(~is_grid))
    return one_substation(without_isolated(network, cut_off), file)


def _fed_at(network: Network, number: BusId, file: Path) -> Network:
    if network.bus_id(number) not in network.bus_positions:
        raise InputError.at(file, None, f"has no bus {number} in service, which [tie] names")
    buses = network.buses
    if network.unbalanced and network.bus_index(number) != network.reference:
        cause = f"has its source at bus {buses.number[network.reference]}; remove bus under [tie]"
        raise InputError.at(file, None, cause)
    is_reference = np.arange(len(buses)) == network.bus_index(number)
    network = replace(network, buses=replace(buses, is_reference=is_reference))
    if others := buses.number[buses.is_reference & ~is_reference].tolist():
        return network.noting(
            f"the tie is at bus {number}, so bus {listed(others)} is no substation"
        )
    return network


def with_feeder_devices(
    config: DsoConfig, network: Network, problems: Problems
) -> tuple[DsoConfig, Network]:
    """Move the generators in a feeder's network into its list of devices, or into its loads."""
    if network.unbalanced and config.model.physics != "ac":
        config = config.model_copy(
            update={"model": config.model.model_copy(update={"physics": "ac"})}
        )
        network = network.noting("it is unbalanced, so its physics is always AC")
    units, static = network.generators, network.static_generators
    priced = np.array([cost is not None for cost in units.cost], dtype=bool)
    if config.static_generators and config.static_generators.each:
        priced &= np.array([not plate.profile for plate in network.plates_of(units)], bool)
    made = [_device(network, unit, problems) for unit in np.flatnonzero(priced).tolist()]
    if devices := [device for device in made if device]:
        network = network.noting(
            "the network's generators are dispatched as the devices "
            f"{listed([device.id for device in devices])}, with no cost at zero output and the "
            "narrower of their two reactive limits, or no reactive power where one is not given"
        )
    free = units.take(~priced)
    if len(free):
        rows = listed((free.row + 1).tolist())
        network = network.noting(
            f"generator row {rows} has no cost or follows a profile, so it is static"
        )
    static = Injections(
        np.r_[static.bus, free.bus],
        np.r_[static.p_mw, free.p_mw],
        np.r_[static.q_mvar, free.q_mvar],
        np.r_[static.plate, free.plate],
    )
    network = replace(network, generators=Generators.none(), static_generators=static)
    config = config.model_copy(update={"generator": (*config.generator, *devices)})
    return with_plants(*with_batteries(config, network, problems), problems)


def _device(network: Network, unit: int, problems: Problems) -> Generator | None:
    units = network.generators
    row, low, high = units.row[unit] + 1, units.p_min_mw[unit], units.p_max_mw[unit]
    if not -LARGEST <= low <= high or not 0 <= high <= LARGEST:
        cause = f"runs from {low:g} to {high:g} MW, but both must be finite, and Pmax 0 or more"
    elif not (curve := units.cost_curve(unit, _FEEDER_COST_SEGMENTS)).is_convex:
        cause = "has a cost that is not convex"
    else:
        prices = np.maximum.accumulate(curve.usd_per_mwh)
        reactive = min(units.q_max_mvar[unit], -units.q_min_mvar[unit], LARGEST)
        try:
            return Generator(
                id=f"network-gen-{row}",
                bus=int(network.buses.number[units.bus[unit]]),
                p_max_mw=float(high),
                p_min_mw=float(low),
                q_max_mvar=float(max(reactive, 0)),
                cost=tuple(zip(curve.mw[1:].tolist(), prices.tolist(), strict=True))
                or ((float(high), float(curve.usd_per_hour[0] / high) if high else 0.0),),
            )
        except ValidationError:
            cause = "has a cost that is too high, or has too many points"
    advice = "change it, or take it out of service and add a [[generator]]"
    problems.add("network", f"generator row {row} {cause}; {advice}")
    return None


def as_transmission(network: Network, file: Path) -> Network:
    """The network with one reference bus on each island."""
    if network.unbalanced:
        raise InputError.at(file, None, "is unbalanced, which only a feeder can be")
    buses, branches = network.buses, network.branches
    problems = Problems(file)
    for k in np.flatnonzero(branches.x_pu == 0).tolist():
        start, end = buses.number[[branches.from_bus[k], branches.to_bus[k]]]
        problems.add(f"branch {start}-{end}", "has no reactance, which a DC power flow needs")
    problems.raise_any()
    island = islands(network)
    references_first = np.argsort(~buses.is_reference, kind="stable")
    chosen = references_first[np.unique(island[references_first], return_index=True)[1]]
    is_reference = np.isin(np.arange(len(buses)), chosen)
    if len(chosen) > 1 or np.any(is_reference != buses.is_reference):
        network = network.noting(
            f"each of {len(chosen)} island(s) balances by itself, with its angles measured from "
            f"bus {listed(buses.number[chosen].tolist())}"
        )
    return replace(network, buses=replace(buses, is_reference=is_reference))


def with_thermal_units(
    config: TsoConfig, network: Network, problems: Problems
) -> tuple[TsoConfig, Network]:
    """Price the units that have no cost, and fold in the static generators and the DC lines."""
    units, price = network.generators, config.thermal.default_cost
    unpriced = np.array([cost is None for cost in units.cost], dtype=bool)
    if price is not None and unpriced.any():
        costs = units.cost.copy()
        costs[unpriced] = PolynomialCost(np.array([price, 0.0]))
        network = replace(network, generators=replace(units, cost=costs)).noting(
            f"{unpriced.sum()} generator(s) have no cost, and run at {price:g} USD/MWh"
        )
    network = _with_dc_lines(config, network, problems)
    return with_plants(*with_batteries(config, network, problems), problems)


def _with_dc_lines(config: TsoConfig, network: Network, problems: Problems) -> Network:
    """Those that are not dispatched become constant loads."""
    buses, ends, lines = network.buses, network.dc_line_ends, network.dc_lines
    network = replace(network, dc_line_ends=Injections())
    if config.dispatch_dc_lines:
        unlimited = np.maximum(-lines.p_min_mw, lines.p_max_mw) > LARGEST
        if rows := (lines.row[unlimited] + 1).tolist():
            cause = f"DC line {listed(rows)} has no limit; give it one in the network's file"
            problems.add("dispatch_dc_lines", cause)
        return network
    if not len(ends):
        return network
    shunt_mw = buses.shunt_mw - summed(ends.bus, ends.p_mw, len(buses))
    return replace(network, buses=replace(buses, shunt_mw=shunt_mw), dc_lines=DcLines.of()).noting(
        "DC lines are not dispatched: each keeps the flow in the file, within its limits, unless "
        "dispatch_dc_lines is set"
    )
