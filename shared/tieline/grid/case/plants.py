"""The plants and batteries in a network's file become devices, or else loads."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from tieline.grid.case.config import DsoConfig, OperatorConfig, StaticGenerators
from tieline.grid.devices import Device, Renewable, Storage
from tieline.grid.devices.base import LARGEST
from tieline.grid.network.tables import Injections, Loads, Network, Plate
from tieline.grid.network.topology import summed
from tieline.grid.problems import Problems, listed
from tieline.grid.readers.toml import validated

Config = TypeVar("Config", bound=OperatorConfig)
Made = TypeVar("Made", Renewable, Storage)
_PLANT_IDS = ("sgen-<index> or gen-<index>", "pvsystem-<name> or generator-<name>")


def with_plants(config: Config, network: Network, problems: Problems) -> tuple[Config, Network]:
    """Leave the network no static generators, as `[static_generators]` asks."""
    static, wish = network.static_generators, config.static_generators
    network, rest = replace(network, static_generators=Injections()), static
    if wish and network.unbalanced:  # Plants at one bus may be on different phases.
        wish = wish.model_copy(update={"each": True})
    if wish is not None:
        size_mw = np.array([plate.size_mw for plate in network.plates_of(static)])
        produces = (size_mw > 0) & (size_mw < LARGEST / max(len(static), 1))
        produces |= wish.each & (size_mw == 0) & (static.q_mvar == 0)
        plants, rest = replace(static, p_mw=size_mw).take(produces), static.take(~produces)
        if wish.each:
            added = _unless_listed(_each(plants, network, wish, problems), _devices(config))
        else:
            added = _by_bus(plants, network, wish)
        config = config.model_copy(update={"renewable": (*config.renewable, *added)})
        network = network.noting(
            f"{len(plants)} static generator(s) of {plants.p_mw.sum():g} MW are renewables"
            + " at unity power factor" * (not wish.reactive)
            + (f", called {_PLANT_IDS[network.has_named_buses]}" if wish.each else "")
            + ("" if wish.each else ", one for each bus, called network-sgen-<bus>")
        )
        if idle := np.count_nonzero((size_mw > 0) & (static.p_mw == 0)):
            network = network.noting(f"{idle} of them give nothing in the file, and count in full")
    if not len(rest):
        return config, network
    return config, _as_loads(network, rest).noting(
        f"{len(rest)} static generator(s) of {rest.p_mw.sum():g} MW are negative loads, which "
        "follow the load's profile and scale"
        + ("" if wish else "; [static_generators] makes renewables of them")
    )


def with_batteries(config: Config, network: Network, problems: Problems) -> tuple[Config, Network]:
    """Leave the network no storage units, as `[storage_units]` asks."""
    units, network = network.storage_units, replace(network, storage_units=Injections())
    if isinstance(config, DsoConfig) and (wish := config.storage_units):
        plates, made = network.plates_of(units), []
        sized = np.array([plate.size_mw > 0 < plate.energy_mwh for plate in plates], bool)
        sized |= np.array([plate.size_mw == 0 for plate in plates], bool) & (units.q_mvar == 0)
        for bus, plate in compress(zip(units.bus, plates, strict=True), sized):
            keys = {key: getattr(plate, key) for key in ("energy_mwh", "initial_mwh", "efficiency")}
            keys |= {"power_mw": plate.size_mw, "cycle_cost": wish.cycle_cost}
            made += _device(Storage, network, bus, plate, keys, wish.reactive, problems)
        storage = (*config.storage, *_unless_listed(made, config.storage))
        config, units = config.model_copy(update={"storage": storage}), units.take(~sized)
        network = network.noting(
            f"{len(made)} storage unit(s) of {sum(device.power_mw for device in made):g} MW are "
            f"batteries, called storage-<{'name' if network.has_named_buses else 'index'}>; their "
            "own profiles and self-discharge are not used"
        )
    if not len(units):
        return config, network
    return config, _as_loads(network, units).noting(
        f"{len(units)} storage unit(s) are loads of {-units.p_mw.sum():g} MW, their power in the "
        "file; in a feeder, [storage_units] dispatches those that have a size and an energy"
    )


def _devices(config: OperatorConfig) -> Iterable[Device]:
    return config.devices if isinstance(config, DsoConfig) else config.renewable


def _by_bus(plants: Injections, network: Network, wish: StaticGenerators) -> list[Renewable]:
    capacity_mw = summed(plants.bus, plants.p_mw, len(network.buses))
    keys = wish.model_dump(include={"profile", "curtail_cost"})
    return [
        Renewable(id=f"network-sgen-{number}", bus=number, capacity_mw=mw, **keys)
        for number, mw in zip(network.buses.number.tolist(), capacity_mw.tolist(), strict=True)
        if mw > 0
    ]


def _each(
    plants: Injections, network: Network, wish: StaticGenerators, problems: Problems
) -> list[Renewable]:
    made, bare = [], []
    for bus, plate in zip(plants.bus, network.plates_of(plants), strict=True):
        if profile := plate.profile or wish.profile:
            keys = {
                "capacity_mw": plate.size_mw,
                "profile": profile,
                "curtail_cost": wish.curtail_cost,
            }
            made += _device(Renewable, network, bus, plate, keys, wish.reactive, problems)
        else:
            bare.append(plate.name)
    if bare:
        cause = f"is missing, and {listed(bare)} in the network name none; give one for them"
        problems.add("static_generators.profile", cause)
    return made


def _device(
    kind: type[Made],
    network: Network,
    bus: int,
    plate: Plate,
    keys: dict[str, Any],
    reactive: bool,
    problems: Problems,
) -> list[Made]:
    keys = keys | {"id": plate.name, "bus": network.buses.number.item(bus)}
    keys |= {"phases": plate.phases, "connection": plate.connection}
    if reactive:
        keys |= {"q_max_mvar": plate.q_max_mvar, "rating_mva": plate.rating_mva or None}
    faults = Problems()
    made = validated(kind, keys, faults)
    for fault in faults.found:
        problems.add("network", f"{plate.name} cannot be dispatched: {fault}; change it there")
    return [made] if made else []


def _unless_listed(made: list[Made], listed_devices: Iterable[Device]) -> list[Made]:
    """A device of the operator's file replaces the network's that has its id."""
    ids = {device.id for device in listed_devices}
    return [device for device in made if device.id not in ids]


def _as_loads(network: Network, injections: Injections) -> Network:
    buses = network.buses
    load_mw = buses.load_mw - summed(injections.bus, injections.p_mw, len(buses))
    load_mvar = buses.load_mvar - summed(injections.bus, injections.q_mvar, len(buses))
    if network.unbalanced:
        wiring = np.array([plate.wiring for plate in network.plates_of(injections)])
        at, none = injections.bus, (np.full(wiring.size, -1), np.full(wiring.size, "", object))
        added = Loads(at, buses.number[at], *none, -injections.p_mw, -injections.q_mvar, wiring)
        network = replace(network, loads=network.loads.joined(added))
    return replace(network, buses=replace(buses, load_mw=load_mw, load_mvar=load_mvar))
