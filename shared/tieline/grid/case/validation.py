"""Checks of an operator's file against its network and its profiles."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tieline.grid.case.config import TAP_CHANGER, DsoConfig, Load, TsoConfig
from tieline.grid.case.demand import demand_mva, misfits
from tieline.grid.case.operators import DsoCase, TsoCase
from tieline.grid.case.phases import phase_misfits
from tieline.grid.devices import KINDS
from tieline.grid.network.rotation import without_vector_groups
from tieline.grid.network.tables import BusId, Network
from tieline.grid.network.topology import islands, summed
from tieline.grid.problems import Problems, listed, quoted, suggestion
from tieline.grid.readers.toml import Document, key_place
from tieline.grid.time.profiles import Profiles

# A profile multiplies a load or a capacity. Beyond these it can only be in percent or in MW.
# Measured data dip a little below zero, as when a wind turbine stands still.
Range = tuple[float, float]
_NOISE = 1e-3
LOAD_RANGE, NET_LOAD_RANGE, REACTIVE_RANGE = (-_NOISE, 5.0), (-5.0, 5.0), (-10.0, 10.0)
RENEWABLE_RANGE = (-_NOISE, 1.5)


def validate_dso(case: DsoCase) -> None:
    """Raise ``InputError`` with every way in which the parts of a case do not fit together."""
    problems = _common_problems(case)
    check_dso(case.config, case.network, problems)
    problems.raise_any()


def validate_tso(case: TsoCase) -> None:
    """Raise ``InputError`` with every way in which the parts of a case do not fit together."""
    problems = _common_problems(case)
    check_tso(case.config, case.network, case.profiles, problems)
    problems.raise_any()


def _common_problems(case: DsoCase | TsoCase) -> Problems:
    problems, profiles = Problems(case.file), case.profiles
    if abs(case.config.period_hours - profiles.period_hours) > 1e-9:
        problems.add("period_hours", f"the profiles have periods of {profiles.period_hours:g} h")
    check_references(case.config.model_dump(), case.network, profiles, problems)
    return problems


def _entries(document: Document, *tables: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for table in tables:
        entries = document.get(table)
        for k, entry in enumerate(entries if isinstance(entries, list | tuple) else ()):
            if isinstance(entry, dict):
                yield key_place(document, (table, k)), entry


def profile_uses(document: Document) -> list[tuple[str, str, Range]]:
    """Each key that names a profile, with the name and the values that make sense."""
    load = document.get("load", {})
    load = {"profile": Load().profile} | load if isinstance(load, dict) else None
    others = list(_entries(document, "load_profile"))
    plants = [("static_generators", document.get("static_generators"))]
    demands = [table for table in KINDS.values() if table != "renewable"]
    # OpenDSS's shapes multiply a load's kW, which is often just 1.
    are_shapes = str(document.get("profiles")).lower().endswith(".dss")
    kinds: tuple[tuple[str, Range, Iterable[tuple[str, Any]]], ...] = (
        ("profile", LOAD_RANGE, [("load", load), *_entries(document, *demands)]),
        ("profile", NET_LOAD_RANGE, others),
        ("reactive_profile", REACTIVE_RANGE, [("load", load), *others]),
        ("profile", RENEWABLE_RANGE, [*plants, *_entries(document, "renewable")]),
    )
    return [
        (f"{place}.{key}", name, (within[0], np.inf) if are_shapes else within)
        for key, within, tables in kinds
        for place, table in tables
        if isinstance(table, dict) and isinstance(name := table.get(key), str)
    ]


def check_references(
    document: Document, network: Network | None, profiles: Profiles | None, problems: Problems
) -> None:
    """Check ids, buses and profiles. This works on a file that has other faults, too."""
    _check_ids(document, problems)
    for place, entry in _entries(document, *KINDS.values(), "dso"):
        bus = entry.get("bus")
        is_name = isinstance(bus, str) and not place.startswith("dso")
        is_number = type(bus) is int and 0 <= bus <= 2**53
        if network and (is_name or is_number) and (cause := _bus_fault(network, entry["bus"])):
            problems.add(f"{place}.bus", cause)
    if profiles is not None:
        for place, name, within in profile_uses(document):
            if cause := _profile_fault(profiles, name, *within):
                problems.add(place, cause)


def _bus_fault(network: Network, given: BusId) -> str | None:
    bus = network.bus_id(given)
    if bus in network.bus_positions:
        return None
    if bus in network.isolated_buses:
        return f"bus {bus} is isolated"
    if isinstance(bus, int):
        return f"the network has no bus {bus}"
    if not network.has_named_buses:
        return f"must be a whole number, not {quoted(bus)}: this network's buses have no names"
    name, *phases = bus.split(".")
    if name in network.bus_positions:
        return f'give the phases apart, as bus = "{name}" and phases = [{", ".join(phases)}]'
    return f"the network has no bus {quoted(given)}{suggestion(bus, network.buses.number.tolist())}"


def _check_ids(document: Document, problems: Problems) -> None:
    devices = set()
    for place, entry in _entries(document, *KINDS.values()):
        if isinstance(name := entry.get("id"), str):
            if name in devices:
                problems.add(f"{place}.id", "duplicate id: another device has it too")
            devices.add(name)
    # Operators' ids name files, and some file systems ignore letter case.
    operator_id = document.get("id")
    operators = {"tso", operator_id.lower() if isinstance(operator_id, str) else "tso"}
    for place, entry in _entries(document, "dso"):
        if isinstance(name := entry.get("id"), str):
            if name.lower() in operators:
                problems.add(f"{place}.id", "duplicate id: the TSO or another DSO has it too")
            operators.add(name.lower())


def _profile_fault(profiles: Profiles, name: str, lowest: float, highest: float) -> str | None:
    if name not in profiles:
        return f"the profiles have no column {quoted(name)}" + suggestion(name, profiles.columns)
    values, subject = profiles[name], f"the profile {quoted(name)}"
    if values.shape != (profiles.periods,):
        return f"{subject} has {values.size} values for {profiles.periods} periods"
    worst = int(np.argmin(values) if values.min() < lowest else np.argmax(values))
    found = f"{subject} is {values[worst]:g} at {profiles.starts[worst].isoformat()}"
    if lowest == -_NOISE and not values[worst] >= lowest:
        return f"{found}, but must be 0 or more"
    if not abs(values[worst]) <= highest:
        return (
            f"{found}, so it seems to be in percent or in MW; write shares of at most "
            f"{highest:g}, such as 0.72 for 72%, or give the value that counts as 1 in "
            "[profile_base]"
        )
    return None


def check_dso(config: DsoConfig, network: Network, problems: Problems) -> None:
    """Check that the voltage limits leave each bus some room, and the angle limit too."""
    limits, buses = config.limits, network.buses
    for misfit in (*misfits(config, network), *phase_misfits(config, network)):
        problems.add(*misfit)
    if config.tie.voltage_range_pu and TAP_CHANGER in {device.id for device in config.devices}:
        problems.add("tie.voltage_range_pu", f"needs the id {TAP_CHANGER!r}; rename that device")
    low = np.broadcast_to(limits.v_min_pu or buses.v_min_pu, len(buses))
    high = np.broadcast_to(limits.v_max_pu or buses.v_max_pu, len(buses))
    closed = (low + 2 * limits.voltage_margin_pu > high) | (high <= 0)
    if numbers := buses.number[closed & ~buses.is_reference].tolist():
        problems.add(
            "limits",
            f"v_min_pu, v_max_pu and voltage_margin_pu leave no voltage for bus {listed(numbers)}",
        )
    shift_deg = np.abs(without_vector_groups(network).branches.shift_deg).max(initial=0)
    if limits.angle_limit_deg and shift_deg > 2 * limits.angle_limit_deg:
        problems.add(
            "limits.angle_limit_deg", f"cannot hold across a phase shift of {shift_deg:g}°"
        )


def check_tso(
    config: TsoConfig, network: Network | None, profiles: Profiles | None, problems: Problems
) -> None:
    """Check the fallbacks, the rows named, and each generator's range, cost and first output."""
    for link in config.dso:
        given = len(link.fallback_schedule_mw(1))
        if profiles and isinstance(link.fallback_mw, tuple) and given != profiles.periods:
            cause = f"has {given} values for {profiles.periods} periods"
            problems.add(f"dso[{quoted(link.id)}].fallback_mw", cause)
    if network is not None:
        _check_costs(config, network, problems)
        _check_initial(config, network, problems)
        for place, cause in misfits(config, network):
            problems.add(place, cause)
        for k, outage in enumerate(config.outage, 1):
            if misfit := outage.misfit(network):
                problems.add(f"outage[{k}].{misfit[0]}", misfit[1])
        in_service = set((network.branches.row + 1).tolist())
        for key in ("outages", "branches"):
            if unknown := [
                row for row in getattr(config.security, key) or () if row not in in_service
            ]:
                cause = f"row {listed(unknown)} of the network is no branch in service"
                problems.add(f"security.{key}", cause)


def _check_costs(config: TsoConfig, network: Network, problems: Problems) -> None:
    units = network.generators
    bounded = np.abs(np.c_[units.p_min_mw, units.p_max_mw]).max(axis=1) < 1e15
    priced = np.array([cost is not None for cost in units.cost], dtype=bool)
    convex = np.ones(len(units), dtype=bool)
    for unit in np.flatnonzero(bounded & priced).tolist():
        convex[unit] = units.cost_curve(unit, max(config.thermal.cost_segments, 16)).is_convex
    for fine, cause in (
        (bounded, "no finite Pmin and Pmax (in pandapower, min_p_mw and max_p_mw)"),
        (priced, "no cost; add costs to the network, or set default_cost under [thermal]"),
        (convex, "a cost that is not convex"),
    ):
        if rows := (units.row[~fine] + 1).tolist():
            where = f"in {quoted(config.network)}, generator row {listed(rows)}"
            problems.add("network", f"{where} has {cause}")


def _check_initial(config: TsoConfig, network: Network, problems: Problems) -> None:
    given, units = config.thermal.initial_mw, network.generators
    if given is None:
        return
    rows = network.generator_rows or int(units.row.max(initial=-1)) + 1
    if len(given) != rows:
        problems.add("thermal.initial_mw", f"has {len(given)} values for {rows} generator rows")
        return
    for row, low, high in zip(units.row.tolist(), units.p_min_mw, units.p_max_mw, strict=True):
        if cause := outside_range(given[row] or 0.0, low, high):
            problems.add(f"thermal.initial_mw[{row + 1}]", cause)


def outside_range(mw: float, p_min_mw: float, p_max_mw: float) -> str | None:
    """Why a generator cannot have this output, if it cannot. It may be stopped, or starting."""
    if min(p_min_mw, 0) - 1e-6 <= mw <= max(p_max_mw, 0) + 1e-6:
        return None
    return f"{mw:g} MW is outside the generator's range, {p_min_mw:g} to {p_max_mw:g}"


def unsupplied_islands(case: TsoCase) -> list[str]:
    """A sentence for each island whose load can be neither served nor shed."""
    network, config = case.network, case.config
    island, buses = islands(network), network.buses
    numbers = [plant.bus for plant in config.renewable] + [link.bus for link in config.dso]
    ties = map(network.bus_index, numbers)
    giving = np.flatnonzero((buses.load_mw < 0) | (buses.shunt_mw < 0))
    units, lines = network.generators, network.dc_lines
    supplied = island[
        [*units.bus[units.p_max_mw > 0], *ties, *giving, *lines.from_bus, *lines.to_bus]
    ]
    load_mw = demand_mva(config, network, case.profiles, island).real.max(axis=0)
    kept_mw = (1 - config.load.shed_limit) * load_mw + summed(island, buses.shunt_mw)
    needy = np.setdiff1d(np.flatnonzero(kept_mw > 0), supplied)
    return [
        f"the island of bus {listed(buses.number[island == label].tolist())} has load but no "
        "supply; close a branch, or mark it as isolated (type 4, or out of service)"
        for label in needy
    ]
