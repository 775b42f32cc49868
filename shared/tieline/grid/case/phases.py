"""Checks of what an operator's file says about phases."""

from collections.abc import Iterator

from tieline.grid.case.config import DsoConfig
from tieline.grid.devices import Device
from tieline.grid.network.nodes import nodes_of
from tieline.grid.network.tables import Network
from tieline.grid.network.unbalanced import PHASES
from tieline.grid.problems import listed, quoted

_BALANCED = (
    "needs an unbalanced network, such as an OpenDSS file, but this one is balanced; remove it"
)


def phase_misfits(config: DsoConfig, network: Network) -> Iterator[tuple[str, str]]:
    """The place and cause of each key that does not fit the network's phases."""
    if network.unbalanced is None and config.limits.max_unbalance:
        yield "limits.max_unbalance", _BALANCED
    if network.unbalanced and config.limits.angle_limit_deg:
        yield "limits.angle_limit_deg", "is only for balanced networks; remove it"
    taken = {step.id for step in network.unbalanced.steps} if network.unbalanced else set()
    for device in config.devices:
        place = f"{device.table}[{quoted(device.id)}]"
        if device.id in taken:
            yield f"{place}.id", "is that of a regulator or capacitor in the network; rename it"
        if network.bus_id(device.bus) in network.bus_positions:
            yield from ((f"{place}.{key}", cause) for key, cause in _misfits(device, network))


def is_energised(device: Device, network: Network) -> bool:
    """Whether its bus and all its phases are, as the network is switched."""
    if network.bus_id(device.bus) not in network.bus_positions:
        return False
    bus = network.bus_index(device.bus)
    return not network.unbalanced or bool(
        nodes_of(network).ports(bus, device.phases, device.connection)
    )


def _misfits(device: Device, network: Network) -> Iterator[tuple[str, str]]:
    if network.unbalanced is None:
        if device.phases and len(device.phases) < len(PHASES):
            yield "phases", _BALANCED
        return
    nodes, bus, name = nodes_of(network), network.bus_index(device.bus), quoted(device.bus)
    live = nodes.phases(bus)
    if not live:
        yield "bus", f"no phase of bus {name} is connected to the source; choose another bus"
    elif lacking := [phase for phase in device.phases or () if phase not in live]:
        remedy = f"choose among {live}, or leave phases out for all of them"
        yield "phases", f"bus {name} has no phase {listed(lacking)}; {remedy}"
    elif device.connection == "delta" and len(device.phases or live) < 2:
        remedy = "give two or three" if len(live) > 1 else f'bus {name} has one, so use "wye"'
        yield "connection", f"a delta device lies between phases; {remedy}"
    elif device.connection != "delta" and not nodes.is_grounded[bus]:
        remedy = 'set connection = "delta", with two or three phases'
        yield (
            "connection",
            f"bus {name} is ungrounded, so a wye device has no return path; {remedy}",
        )
