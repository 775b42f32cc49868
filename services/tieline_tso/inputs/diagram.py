"""The grid's buses and branches, as the API lists them."""

from math import isfinite

from tieline.client import GridBranch, GridBus
from tieline.grid import Network
from tieline.grid.network.drawing import bus_places


def grid_buses(network: Network) -> list[GridBus]:
    buses = {
        bus: GridBus(bus=bus, name=network.bus_names.get(bus), x=x, y=y, load_mw=load_mw)
        for bus, (x, y), load_mw in zip(
            network.buses.number.tolist(), bus_places(network), network.buses.load_mw, strict=True
        )
    }
    for other, bus in network.merged_buses.items():
        buses[bus].joined.append(int(other))
    return list(buses.values())


def grid_branches(network: Network) -> list[GridBranch]:
    branches, numbers = network.branches, network.buses.number
    return [
        GridBranch(
            row=branches.row[k] + 1,
            from_bus=numbers[branches.from_bus[k]],
            to_bus=numbers[branches.to_bus[k]],
            rating_mw=rating if isfinite(rating := branches.rating_mva[k]) else None,
            is_transformer=bool(branches.tap[k] != 1 or branches.shift_deg[k]),
        )
        for k in range(len(branches))
    ]
