"""Joins a feeder's several connections to the grid into one tie."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import SomeBranches, with_buses_merged
from tieline.grid.problems import listed


def filed_voltage_pu(feeder: Network) -> float:
    """The voltage that the network's file gives the substation, or else 1."""
    return _reference_voltages(feeder).get(feeder.reference, 1.0)


def one_substation(network: Network, file: Path) -> Network:
    """The network with its reference buses merged into the first, and every flow unchanged."""
    buses = network.buses
    numbers = buses.number[buses.is_reference].tolist()
    if len(numbers) == 1:
        return network
    ratio = np.ones(len(buses))
    for bus, pu in _reference_voltages(network).items():
        ratio[bus] = pu / filed_voltage_pu(network)
    network = _without_circulation(_rescaled(network, ratio))
    group = np.where(buses.is_reference, -1, np.arange(len(buses)))
    return with_buses_merged(network, group, file).noting(
        f"the substations at buses {listed(numbers)} are joined: they share the limits of one "
        "tie, and their voltages keep the ratios in the file"
    )


def _reference_voltages(network: Network) -> dict[int, float]:
    """By position. Where several numbers share one, the first counts."""
    known, given = network.bus_positions, reversed(list(network.reference_pu.items()))
    return {known[number]: pu for number, pu in given if number in known}


def _rescaled(network: Network, ratio: Floats) -> Network:
    """The same network with each bus's voltage measured in so many pu."""

    def rescaled(branches: SomeBranches) -> SomeBranches:
        start, end = ratio[branches.from_bus], ratio[branches.to_bus]
        return replace(
            branches,
            r_pu=branches.r_pu / end**2,
            x_pu=branches.x_pu / end**2,
            charging_pu=branches.charging_pu * end**2,
            tap=branches.tap * end / start,
            from_rated_pu=branches.from_rated_pu / start,
            to_rated_pu=branches.to_rated_pu / end,
            from_own_pu=branches.from_own_pu * start**2,
            to_own_pu=branches.to_own_pu * end**2,
        )

    buses, spare = network.buses, network.open_branches
    if spare is not None:
        spare = replace(
            rescaled(spare),
            from_shunt_mva=spare.from_shunt_mva * ratio[spare.from_bus] ** 2,
            to_shunt_mva=spare.to_shunt_mva * ratio[spare.to_bus] ** 2,
        )
    shunts = {
        key: getattr(buses, key) * ratio**2 for key in ("shunt_mw", "shunt_mvar", "leakage_mw")
    }
    return replace(
        network,
        buses=replace(buses, **shunts),
        branches=rescaled(network.branches),
        open_branches=spare,
    )


def _without_circulation(network: Network) -> Network:
    """What a branch between unequal substations draws becomes a shunt."""
    buses, branches = network.buses, network.branches
    between = buses.is_reference[branches.from_bus] & buses.is_reference[branches.to_bus]
    between &= (branches.tap != 1) | (branches.shift_deg != 0)
    if not between.any():
        return network
    y_from, y_to, _ = admittances(replace(network, branches=branches.take(between)))
    shunt_mva = np.zeros(len(buses), complex)
    shunt_mva[network.reference] = network.base_mva * (y_from.sum() + y_to.sum())
    network = replace(
        network, buses=buses.with_branch_shunts(shunt_mva), branches=branches.take(~between)
    )
    return network.noting(
        f"the ratings of {between.sum()} branch(es) between substations are not kept"
    )
