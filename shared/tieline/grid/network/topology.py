"""Finding islands, switching branches, and leaving out or merging buses."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from tieline.arrays import Bools, Floats, Ints
from tieline.errors import InputError
from tieline.grid.network.tables import Branches, DcLines, Injections, Loads, Network
from tieline.grid.problems import listed

SomeBranches = TypeVar("SomeBranches", bound=Branches)
Links = TypeVar("Links", bound=Branches | DcLines)
AtBuses = TypeVar("AtBuses", Injections, Loads)


def components(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """A label from 0 for each bus, which those that the given pairs connect have in common."""
    graph = coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def summed(bus: Ints, values: Floats, buses: int = 0) -> Floats:
    """The sum of the values at each bus."""
    return np.bincount(bus, values, buses).astype(float)


def islands(network: Network) -> Ints:
    """The island of each bus, counted from 0."""
    return components(len(network.buses), network.branches.from_bus, network.branches.to_bus)


def impedance_from_reference_pu(feeder: Network) -> Floats:
    """The electrical distance of each bus: the least sum of the branches' |Z| on a path to it."""
    branches, count = feeder.branches, len(feeder.buses)
    sizes = np.hypot(branches.r_pu, branches.x_pu) + 1e-12  # A length of 0 would be no branch.
    by_size, pairs = sizes.argsort(), branches.from_bus * count + branches.to_bus
    least = by_size[np.unique(pairs[by_size], return_index=True)[1]]  # of parallel ones
    ends = branches.from_bus[least], branches.to_bus[least]
    graph = coo_array((sizes[least], ends), shape=(count, count))
    return np.asarray(dijkstra(graph.tocsr(), directed=False, indices=feeder.reference))


def bridges(network: Network) -> Bools:
    """The branches whose loss would split an island: those that lie on no loop.

    Each branch outside a spanning tree closes one loop, and gets a random 64-bit label. A branch of
    the tree lies on a loop unless the labels of all buses below it cancel, by exclusive or.
    """
    count, start, end = len(network.buses), network.branches.from_bus, network.branches.to_bus
    roots = np.unique(islands(network), return_index=True)[1]
    pairs = np.r_[start, roots], np.r_[end, np.full(roots.size, count)]
    graph = coo_array((np.ones(pairs[0].size), pairs), shape=(count + 1, count + 1))
    order, parent = breadth_first_order(graph.tocsr(), count, directed=False)
    child = np.where(parent[start] == end, start, np.where(parent[end] == start, end, -1))
    in_tree = np.isin(np.arange(child.size), np.unique(child, return_index=True)[1]) & (child >= 0)
    labels = np.random.default_rng(0).integers(1, 2**63, child.size) * ~in_tree
    below = np.zeros(count + 1, np.int64)
    np.bitwise_xor.at(below, np.r_[start, end], np.tile(labels, 2))
    for bus in order[:0:-1].tolist():
        below[parent[bus]] ^= below[bus]
    return np.asarray(in_tree & (below[child] == 0))


def switched(feeder: Network, closed: Mapping[int, bool]) -> Network:
    """The feeder with some rows, from 0, opened or closed, and without any buses that are dead."""
    branches, buses, spare = feeder.branches, feeder.buses, feeder.open_branches
    branches = branches.take(~np.isin(branches.row, [row for row, on in closed.items() if not on]))
    if spare is not None:
        new = spare.take(np.isin(spare.row, [row for row, on in closed.items() if on]))
        names = [column.name for column in fields(Branches)]
        branches = Branches(**{n: np.append(getattr(branches, n), getattr(new, n)) for n in names})
        shunt_mva = np.zeros(len(buses), complex)
        np.add.at(
            shunt_mva, np.r_[new.from_bus, new.to_bus], np.r_[new.from_shunt_mva, new.to_shunt_mva]
        )
        buses = buses.with_branch_shunts(shunt_mva)
    feeder = replace(feeder, buses=buses, branches=branches, open_branches=None)
    island = islands(feeder)
    return without_buses(feeder, island != island[feeder.reference])


def without_buses(network: Network, unwanted: Bools) -> Network:
    """The network without these buses and all that is connected at them."""
    gone = set(network.buses.number[unwanted].tolist())
    merged = {old: kept for old, kept in network.merged_buses.items() if kept not in gone}
    gone |= network.merged_buses.keys() - merged.keys()
    return replace(
        _moved(network, np.where(unwanted, -1, np.cumsum(~unwanted) - 1)),
        buses=network.buses.take(~unwanted),
        merged_buses=merged,
        isolated_buses=network.isolated_buses | gone,
    )


def with_buses_merged(network: Network, group: Ints, file: Path) -> Network:
    """The network with the buses of each group joined into the first of them.

    A branch inside a group carries nothing, so only its charging remains, as a shunt.
    """
    buses, branches = network.buses, network.branches
    _, firsts, label = np.unique(group, return_index=True, return_inverse=True)
    into = firsts[label]
    stays = into == np.arange(len(buses))
    position = (np.cumsum(stays) - 1)[into]
    inner = branches.take(into[branches.from_bus] == into[branches.to_bus])
    if np.any((inner.tap != 1) | (inner.shift_deg != 0)):
        raise InputError.at(file, None, "a transformer has both its ends on buses that are joined")
    charging = summed(inner.from_bus, inner.charging_pu * network.base_mva, len(buses))
    kept = buses.take(stays)
    np.maximum.at(kept.v_min_pu, position, buses.v_min_pu)
    np.minimum.at(kept.v_max_pu, position, buses.v_max_pu)
    kept = replace(
        kept,
        is_reference=np.bincount(position, buses.is_reference) > 0,
        load_mw=summed(position, buses.load_mw),
        load_mvar=summed(position, buses.load_mvar),
        shunt_mw=summed(position, buses.shunt_mw),
        leakage_mw=summed(position, buses.leakage_mw),
        shunt_mvar=summed(position, buses.shunt_mvar + charging),
    )
    new_number = buses.number[into].tolist()
    merged = {n: new_number[at] for n, at in network.bus_positions.items() if new_number[at] != n}
    network = replace(_moved(network, position), buses=kept, merged_buses=merged)
    if len(inner):
        return network.noting(f"{len(inner)} branch(es) between joined buses are left out")
    return network


def _moved(network: Network, position: Ints) -> Network:
    """Point everything at new bus positions, leaving out what is at position -1."""
    units = replace(network.generators, bus=position[network.generators.bus])

    def rejoined(old: Links) -> Links:
        start, end = position[old.from_bus], position[old.to_bus]
        kept = (start >= 0) & (end >= 0) & (start != end)
        return cast(Links, replace(old, from_bus=start, to_bus=end).take(kept))

    def moved(table: AtBuses) -> AtBuses:
        bus = position[table.bus]
        return replace(table, bus=bus).take(bus >= 0)

    return replace(
        network,
        branches=rejoined(network.branches),
        open_branches=None if network.open_branches is None else rejoined(network.open_branches),
        generators=units.take(units.bus >= 0),
        static_generators=moved(network.static_generators),
        dc_line_ends=moved(network.dc_line_ends),
        storage_units=moved(network.storage_units),
        loads=moved(network.loads),
        dc_lines=rejoined(network.dc_lines),
    )


def without_isolated(network: Network, isolated: Bools) -> Network:
    """As ``without_buses``, with a note of what is lost."""
    if not isolated.any():
        return network
    rest = without_buses(network, isolated)
    units = len(network.generators) - len(rest.generators)
    units += len(network.static_generators) - len(rest.static_generators)
    return rest.noting(
        f"isolated buses are left out: {listed(network.buses.number[isolated].tolist())}, with "
        f"{network.buses.load_mw[isolated].sum():g} MW of load, {units} generator(s) and "
        f"{len(network.branches) - len(rest.branches)} branch(es)"
    )
