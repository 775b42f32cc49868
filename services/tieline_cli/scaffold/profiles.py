"""A draft's profiles: those that a network's file carries, or a sample day over the same times."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline.errors import InputError
from tieline.grid import Clock, Network, Profiles, read_network, read_profiles
from tieline.grid.problems import listed, quoted, suggestion
from tieline.grid.readers import opendss
from tieline.grid.readers.pandapower.profiles import ACTIVE, FLAT, REACTIVE, NoProfilesError
from tieline_cli.scaffold.files import filled, toml_text
from tieline_federation.bundled import CASES

SAMPLE = CASES / "t14d1" / "profiles.csv"
# One zone for each common rule by which clocks change. SimBench is on the first.
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York")


class FiledProfiles(NamedTuple):
    """The profiles in a network's file, and the zone that explains their changes of the clock."""

    file: Path
    profiles: Profiles
    zone: str | None


def profiles_in(file: Path) -> FiledProfiles | None:
    if file.suffix.lower() == opendss.SUFFIX:
        has_shapes = bool(read_network(file).profiled_classes)
        return FiledProfiles(file, read_profiles(file), None) if has_shapes else None
    if file.suffix.lower() != ".json":
        return None
    try:
        profiles = read_profiles(file)
    except NoProfilesError:
        return None
    for zone in _ZONES if profiles.clock_changed_at else ():
        with suppress(InputError):
            return FiledProfiles(file, read_profiles(file, Clock(timezone=zone)), zone)
    return FiledProfiles(file, profiles, None)


def common_times(filed: Sequence[FiledProfiles]) -> FiledProfiles | None:
    """The periods that all of them cover, in the shortest step."""
    if not filed:
        return None
    finest = min(filed, key=lambda found: found.profiles.period_hours)
    span = finest.profiles.horizon
    covered = np.flatnonzero(
        np.all([found.profiles.horizon.covers(span) for found in filed], axis=0)
    )
    if not covered.size:
        names = listed([quoted(found.file.name) for found in filed])
        raise InputError(f"the profiles in {names} have no period in common; give them one year")
    starts = finest.profiles.starts[covered[0] : covered[-1] + 1]
    return finest._replace(profiles=Profiles(starts, span.period_hours, {}))


def sample_csv(times: FiledProfiles | None) -> bytes:
    """The sample day and `flat`. With `times`, each of those periods has its hour's values."""
    header, *rows = SAMPLE.read_text("utf-8").splitlines()
    if times:
        values = [row.partition(",")[2] for row in rows]
        rows = [f"{start.isoformat()},{values[start.hour]}" for start in times.profiles.starts]
    return "".join([f"{header},{FLAT}\n", *(f"{row},1\n" for row in rows)]).encode()


def profile_keys(network: str, filed: FiledProfiles | None, times: FiledProfiles | None) -> str:
    """The keys that name an operator's profiles. `network` is its own file's name, as TOML."""
    clock = filed or times
    keys = filled(
        "profiles",
        profiles=network if filed else '"profiles.csv"',
        period_hours=f"{clock.profiles.period_hours if clock else 1.0!r}",
    )
    return keys + (filled("zone", zone=clock.zone) if clock and clock.zone else "")


def class_entries(network: Network, filed: FiledProfiles) -> str:
    """A `[[load_profile]]` for each class of load that names a profile."""
    entries = []
    for name in sorted(network.profiled_classes):
        active = name if network.has_named_buses else name + ACTIVE
        if active not in filed.profiles:
            cause = f"its profiles have no column {quoted(active)}"
            hint = suggestion(active, filed.profiles.columns)
            raise InputError.at(filed.file, f"load, profile {quoted(name)}", cause + hint)
        reactive = name + REACTIVE if name + REACTIVE in filed.profiles else active
        names = {"name": name, "active": active, "reactive": reactive}
        if name in network.loads.category:
            entries.append(filled("class", **{key: toml_text(n) for key, n in names.items()}))
    return "".join(entries)
