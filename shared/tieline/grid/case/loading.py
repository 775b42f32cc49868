"""Loads an operator's files, or all of a case's, and reports every problem at once."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from tieline.errors import InputError
from tieline.grid.case.config import DsoConfig, OperatorConfig, OperatorId, PhysicsName, TsoConfig
from tieline.grid.case.operators import DsoCase, TsoCase
from tieline.grid.case.validation import check_dso, check_references, check_tso, profile_uses
from tieline.grid.network.roles import (
    as_feeder,
    as_transmission,
    with_feeder_devices,
    with_thermal_units,
)
from tieline.grid.network.tables import Network
from tieline.grid.problems import Problems, quoted, suggestion
from tieline.grid.readers.network import read_network
from tieline.grid.readers.profiles import read_profiles
from tieline.grid.readers.text import missing
from tieline.grid.readers.timeline import Clock
from tieline.grid.readers.toml import Document, named_file, read_toml, validated
from tieline.grid.readers.typed_times import read_times
from tieline.grid.time.profiles import Profiles
from tieline.grid.time.windows import UNKNOWN_CLOCK, HorizonError


class FederationCase(NamedTuple):
    """Every operator of a case. No service may hold one."""

    tso: TsoCase
    dsos: tuple[DsoCase, ...]

    def with_physics(self, physics: PhysicsName | None) -> "FederationCase":
        """The case with every DSO under ``"ac"`` or ``"linear"`` physics. None changes nothing."""
        return self._replace(dsos=tuple(case.with_physics(physics) for case in self.dsos))

    def with_n_minus_1(self, wanted: bool | None) -> "FederationCase":
        """The case with the TSO's N-1 security on or off. None changes nothing."""
        return self._replace(tso=self.tso.with_n_minus_1(wanted))

    def window(self, start: datetime | None = None, periods: int | None = None) -> "FederationCase":
        """The case in the periods of one round, which have the TSO's step.

        Args:
            start: By default, the start of the TSO's profiles.
            periods: By default, the rest of them, or a day if they are too long for one round.

        Raises:
            InputError: The data of some operator do not cover those periods.
        """
        span = self.tso.calendar.window(start, periods)
        cases = (self.tso, *self.dsos)
        # Profiles without a zone keep the clock of their first period, so they must share that.
        if len({(case.profiles.starts[0], case.profiles.clock_changed_at) for case in cases}) > 1:
            for case in cases:
                if (at := case.profiles.clock_changed_at) and span.position(at) <= 0:
                    raise HorizonError.at(case.file, "profiles", f"the round {UNKNOWN_CLOCK}")
        return FederationCase(
            self.tso.over(span),
            tuple(
                case.over(span._replace(start=case.calendar.local(span.start)))
                for case in self.dsos
            ),
        )


def load_dso(path: Path | str) -> DsoCase:
    """Load a distribution operator's file, with the network and profiles that it names.

    Args:
        path: The operator's ``.toml`` file.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    path = Path(path)
    document, notes = read_toml(path)
    if _is_tso(document):
        raise InputError.at(path, None, "is a TSO's file, but a DSO's is needed here")
    problems = Problems(path)
    read_times(document, problems)
    tie = document["tie"] if isinstance(document.get("tie"), dict) else {}
    role = partial(as_feeder, tie_bus=bus if isinstance(bus := tie.get("bus"), int | str) else None)
    network = _network(path, document, role, in_network := Problems(path))
    if network and network.unbalanced:
        tie.setdefault("voltage_pu", network.unbalanced.source_pu)
    config = validated(DsoConfig, document, problems)
    problems.found |= in_network.found
    profiles = _profiles(path, document, problems)
    if config and network:
        config, network = with_feeder_devices(config, network, problems)
        document = config.model_dump()
        check_dso(config, network, problems)
    check_references(document, network, profiles, problems)
    if problems.found or not (config and network and profiles):
        raise problems.error()
    return _with_local_times(DsoCase(config, network, profiles, path, notes))


def load_tso(path: Path | str) -> TsoCase:
    """Load the transmission operator's file, with the network and profiles that it names.

    Args:
        path: The operator's ``.toml`` file.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    path = Path(path)
    document, notes = read_toml(path)
    if "tie" in document and not _is_tso(document):
        raise InputError.at(path, None, "is a DSO's file, but the TSO's is needed here")
    problems = Problems(path)
    read_times(document, problems)
    config = validated(TsoConfig, document, problems)
    network = _network(path, document, as_transmission, problems)
    profiles = _profiles(path, document, problems)
    if config and network:
        config, network = with_thermal_units(config, network, problems)
        document = config.model_dump()
    if config:
        check_tso(config, network, profiles, problems)
    check_references(document, network, profiles, problems)
    if problems.found or not (config and network and profiles):
        raise problems.error()
    return _with_local_outages(TsoCase(config, network, profiles, path, notes))


def load_operator(path: Path | str) -> TsoCase | DsoCase:
    """Load either kind of file.

    Args:
        path: The operator's ``.toml`` file.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    path = Path(path)
    is_tso = path.name.lower() == "tso.toml" or _is_tso(read_toml(path)[0])
    return load_tso(path) if is_tso else load_dso(path)


def load_federation(folder: Path | str) -> FederationCase:
    """Load ``tso.toml`` and each of its DSOs' files, and compare their ids and times.

    Args:
        folder: Holds ``tso.toml``, and ``<id>.toml`` for each DSO.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    folder = Path(folder)
    tso_file = folder / "tso.toml"
    names = _dso_ids(read_toml(tso_file)[0])
    problems = Problems()
    tso, dsos = None, []
    with problems.collecting():
        tso = load_tso(tso_file)
    for name in names:
        with problems.collecting():
            dsos.append(load_dso(folder / f"{name}.toml"))
            _compare(name, dsos[-1], tso)
    if problems.found or tso is None:
        raise problems.error()
    return FederationCase(tso, tuple(dsos))


def _with_local_outages(case: TsoCase) -> TsoCase:
    outages = []
    for k, outage in enumerate(case.config.outage, 1):
        try:
            outages.append(outage.on(case.calendar))
        except ValueError as error:
            raise InputError.at(case.file, f"outage[{k}]", str(error)) from None
    return replace(case, config=case.config.model_copy(update={"outage": tuple(outages)}))


def _with_local_times(case: DsoCase) -> DsoCase:
    problems, devices = Problems(case.file), []
    for device in case.config.devices:
        place = f"{device.table}[{quoted(device.id)}]"
        try:
            devices.append(device.on(case.calendar))
        except ValidationError as error:
            problems.add(place, error.errors()[0]["msg"].removeprefix("Value error, "))
        except HorizonError as error:
            problems.add(f"{place}.{error.problems[0].place}", error.problems[0].cause)
    problems.raise_any()
    notes = (note for device in devices for note in device.notes(case.profiles.horizon))
    return replace(case, config=case.config.with_devices(devices), notes=(*case.notes, *notes))


def _compare(name: str, dso: DsoCase, tso: TsoCase | None) -> None:
    problems = Problems(dso.file)
    if dso.config.id != name:
        problems.add("id", f"is {quoted(dso.config.id)}, but tso.toml calls it {quoted(name)}")
    if tso and not dso.profiles.horizon.covers(theirs := tso.profiles.horizon).any():
        difference = dso.profiles.horizon.difference(theirs)
        problems.add("profiles", f"the horizon differs from the TSO's: it {difference}")
    problems.raise_any()


def _is_tso(document: Document) -> bool:
    return "tie" not in document and bool({"dso", "thermal", "exchange_price"} & document.keys())


def _dso_ids(document: Document) -> list[str]:
    """The well-formed ids. ``load_tso`` reports the others."""
    links, adapter = document.get("dso"), TypeAdapter(OperatorId)
    names: dict[str, None] = {}
    for link in links if isinstance(links, list) else ():
        try:
            names[adapter.validate_python(link["id"])] = None
        except (ValidationError, LookupError, TypeError):
            continue
    return [name for name in names if name.lower() != "tso"]


def _existing(path: Path, document: Document, key: str) -> Path | None:
    file = named_file(path, document, key)
    if file is not None and (cause := missing(file)):
        raise InputError.at(path, key, f"{quoted(document[key])}: {cause}")
    return file


def _network(
    path: Path, document: Document, role: Callable[[Network, Path], Network], problems: Problems
) -> Network | None:
    with problems.collecting():
        if file := _existing(path, document, "network"):
            return role(read_network(file), file)
    return None


def _profiles(path: Path, document: Document, problems: Problems) -> Profiles | None:
    clock = Clock(**{key: _setting(document, key) for key in Clock._fields})
    with problems.collecting():
        if file := _existing(path, document, "profiles"):
            profiles = read_profiles(file, clock, {name for _, name, _ in profile_uses(document)})
            return _as_shares(profiles, _setting(document, "profile_base") or {}, problems)
    return None


def _as_shares(profiles: Profiles, bases: dict[str, float], problems: Problems) -> Profiles:
    for name in bases:
        if name not in profiles:
            cause = (
                f"the profiles have no column {quoted(name)}{suggestion(name, profiles.columns)}"
            )
            problems.add("profile_base", cause)
    return profiles.with_columns(
        {n: profiles[n] / base for n, base in bases.items() if n in profiles}
    )


def _setting(document: Document, key: str) -> Any:
    """A key's value or default, whatever else is wrong with the file, or None if it is bad."""
    probe = {"id": "x", "network": "x", "profiles": "x"}
    probe |= {key: document[key]} if key in document else {}
    try:
        return getattr(OperatorConfig.model_validate(probe), key)
    except ValidationError:
        return None
