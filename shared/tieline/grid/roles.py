"""Fits a network to its role, as a feeder or as the transmission grid.

What the optimisation model has no term for becomes something that it has, with a note, or is
refused. See ``Network`` for what holds afterwards.
"""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import ValidationError

from tieline.grid.config import DsoConfig, OperatorConfig, TsoConfig
from tieline.grid.costs import PolynomialCost
from tieline.grid.devices import LARGEST, Generator, Renewable
from tieline.grid.network import Generators, Injections, Network
from tieline.grid.problems import Problems, listed
from tieline.grid.topology import islands, summed, with_buses_merged, without_isolated

Config = TypeVar("Config", bound=OperatorConfig)

_FEEDER_COST_SEGMENTS = 4


def as_feeder(network: Network, file: Path) -> Network:
    """The connected network behind one substation, without the rows that stand for the grid."""
    problems, buses = Problems(file), network.buses
    if len(network.dc_line_ends):
        problems.add(None, "a feeder cannot have DC lines; take them out of service")
    substations = np.flatnonzero(buses.is_reference)
    if not len(substations):
        problems.add(None, "a feeder needs a reference bus (type 3, or an external grid)")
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
    return _one_substation(without_isolated(network, cut_off), file)


def _one_substation(network: Network, file: Path) -> Network:
    buses = network.buses
    numbers = buses.number[buses.is_reference].tolist()
    if len(numbers) == 1:
        return network
    group = np.where(buses.is_reference, -1, np.arange(len(buses)))
    return with_buses_merged(network, group, file).noting(
        f"the substations at buses {listed(numbers)} are joined: they share the voltage and the "
        "limits of one tie"
    )


def with_feeder_devices(
    config: DsoConfig, network: Network, problems: Problems
) -> tuple[DsoConfig, Network]:
    """Move the generators in a feeder's network into its list of devices, or into its loads."""
    units, static = network.generators, network.static_generators
    priced = np.array([cost is not None for cost in units.cost], dtype=bool)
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
        network = network.noting(f"generator row {rows} has no cost, so it is a static generator")
    static = Injections(
        np.r_[static.bus, free.bus],
        np.r_[static.p_mw, free.p_mw],
        np.r_[static.q_mvar, free.q_mvar],
    )
    network = replace(network, generators=Generators.none(), static_generators=static)
    config = config.model_copy(update={"generator": (*config.generator, *devices)})
    return _without_static_generators(config, network)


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


def _without_static_generators(config: Config, network: Network) -> tuple[Config, Network]:
    static, buses, wish = network.static_generators, network.buses, config.static_generators
    network = _without_storage_units(replace(network, static_generators=Injections()))
    rest = static
    if wish is not None:
        produces = (static.p_mw > 0) & (static.p_mw < LARGEST / max(len(static), 1))
        capacity_mw = summed(static.bus, static.p_mw * produces, len(buses))
        renewables = [
            Renewable(id=f"network-sgen-{number}", bus=number, capacity_mw=mw, **wish.model_dump())
            for number, mw in zip(buses.number.tolist(), capacity_mw.tolist(), strict=True)
            if mw > 0
        ]
        config = config.model_copy(update={"renewable": (*config.renewable, *renewables)})
        network = network.noting(
            f"{produces.sum()} static generator(s) of {capacity_mw.sum():g} MW are renewables at "
            "unity power factor, one for each bus, called network-sgen-<bus>"
        )
        rest = static.take(~produces)
    if not len(rest):
        return config, network
    return config, _as_loads(network, rest).noting(
        f"{len(rest)} static generator(s) of {rest.p_mw.sum():g} MW are negative loads, which "
        "follow the load's profile and scale"
        + ("" if wish else "; [static_generators] makes renewables of them")
    )


def _without_storage_units(network: Network) -> Network:
    units = network.storage_units
    if not len(units):
        return network
    return replace(_as_loads(network, units), storage_units=Injections()).noting(
        f"{len(units)} storage unit(s) are loads of {-units.p_mw.sum():g} MW, their power in the "
        "file; to dispatch one in a feeder, take it out of service and add a [[storage]]"
    )


def _as_loads(network: Network, injections: Injections) -> Network:
    buses = network.buses
    load_mw = buses.load_mw - summed(injections.bus, injections.p_mw, len(buses))
    load_mvar = buses.load_mvar - summed(injections.bus, injections.q_mvar, len(buses))
    return replace(network, buses=replace(buses, load_mw=load_mw, load_mvar=load_mvar))


def as_transmission(network: Network, file: Path) -> Network:
    """The network with one reference bus on each island, and its DC lines as constant loads."""
    buses, branches, ends = network.buses, network.branches, network.dc_line_ends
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
    if len(ends):
        network = network.noting(
            "DC lines are not dispatched: each keeps the flow in the file, within its limits"
        )
    shunt_mw = buses.shunt_mw - summed(ends.bus, ends.p_mw, len(buses))
    buses = replace(buses, is_reference=is_reference, shunt_mw=shunt_mw)
    return replace(network, buses=buses, dc_line_ends=Injections())


def with_thermal_units(config: TsoConfig, network: Network) -> tuple[TsoConfig, Network]:
    """Price the units that have no cost, and fold in the static generators."""
    units, price = network.generators, config.thermal.default_cost
    unpriced = np.array([cost is None for cost in units.cost], dtype=bool)
    if price is not None and unpriced.any():
        costs = units.cost.copy()
        costs[unpriced] = PolynomialCost(np.array([price, 0.0]))
        network = replace(network, generators=replace(units, cost=costs)).noting(
            f"{unpriced.sum()} generator(s) have no cost, and run at {price:g} USD/MWh"
        )
    return _without_static_generators(config, network)
