"""Which profiles each load follows, and what the loads then draw."""

from collections.abc import Iterator

import numpy as np

from tieline.arrays import Complexes, Floats, Ints
from tieline.grid.case.config import LoadProfile, OperatorConfig
from tieline.grid.network.tables import Loads, Network
from tieline.grid.network.topology import summed
from tieline.grid.problems import listed, quoted, suggestion
from tieline.grid.time.profiles import Profiles

# Each key of `[[load_profile]]` with the column that it names. A later one goes first.
_KEYS = {"classes": "category", "buses": "bus_number", "loads": "index"}


def demand_mva(
    config: OperatorConfig, network: Network, profiles: Profiles, group: Ints | None = None
) -> Complexes:
    """The load by period and bus, before any is shed. With `group`, by each bus's group."""
    loads = every_load(network)
    group = np.arange(len(network.buses)) if group is None else group
    return grouped_mva(config, network, profiles, group[loads.bus], int(group.max()) + 1)


def grouped_mva(
    config: OperatorConfig, network: Network, profiles: Profiles, group: Ints, groups: int
) -> Complexes:
    """The load by period and group. `group` has an entry for each of `every_load`."""
    loads = every_load(network)
    follows = np.zeros(len(loads), np.int64)
    for key, column in _KEYS.items():
        for k, entry in enumerate(config.load_profile, 1):
            if named := set(_named(entry, key, network)):
                follows[[value in named for value in getattr(loads, column).tolist()]] = k

    def total(values: Floats, names: tuple[str, ...]) -> Floats:
        at_buses = [summed(group, values * (follows == k), groups) for k in range(len(names))]
        levels = config.load.scale * np.transpose([profiles[name] for name in names])
        return np.asarray(levels @ at_buses)

    active, reactive = zip(*config.load_profiles, strict=True)
    return np.asarray(total(loads.p_mw, active) + 1j * total(loads.q_mvar, reactive), complex)


def misfits(config: OperatorConfig, network: Network) -> Iterator[tuple[str, str]]:
    """The place and cause of each `[[load_profile]]` that names no load, or one named before."""
    loads = every_load(network)
    for key, column in _KEYS.items():
        known = set(getattr(loads, column).tolist()) - {"", -1}
        first: dict[int | str, int] = {}
        for k, entry in enumerate(config.load_profile, 1):
            place = f"load_profile[{k}].{key}"
            for name in _named(entry, key, network):
                if name not in known:
                    yield place, _unknown(key, name, sorted(known))
                elif (other := first.setdefault(name, k)) != k:
                    yield place, f"{name!r} is in load_profile[{other}] too; keep one of them"


def _named(entry: LoadProfile, key: str, network: Network) -> list[int | str]:
    """Where the network's buses have names, neither they nor its classes have a letter case."""
    names = getattr(entry, key)
    return list(names if key == "loads" else map(network.bus_id, names))


def _unknown(key: str, name: int | str, known: list[int] | list[str]) -> str:
    if key == "classes":
        others = suggestion(str(name), map(str, known)) or "; no load has one, so name buses"
        return f"no load in service has the class {quoted(name)}{others}"
    cause = f"bus {name} has no load" if key == "buses" else f"there is no load {name}"
    return f"{cause} in service; remove it" + (f", or name one of {listed(known)}" * bool(known))


def every_load(network: Network) -> Loads:
    """The file's loads, and one without an index for whatever else each bus draws."""
    listed_loads, buses = network.loads, network.buses
    rest_mw = buses.load_mw - summed(listed_loads.bus, listed_loads.p_mw, len(buses))
    rest_mvar = buses.load_mvar - summed(listed_loads.bus, listed_loads.q_mvar, len(buses))
    none = np.full(len(buses), -1), np.full(len(buses), "", object)
    rest = Loads(np.arange(len(buses)), buses.number, *none, rest_mw, rest_mvar)
    rest = rest.take(np.hypot(rest_mw, rest_mvar) > 1e-12)
    return listed_loads.joined(rest)
