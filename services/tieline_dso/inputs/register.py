"""The feeder as it stands: the DSO's file, with the DERs and the switching entered since."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import ValidationError

from tieline.arrays import Floats
from tieline.client import DerRegistration, FeederBranch, FeederBus
from tieline.errors import InputError
from tieline.grid import DsoCase, Network, validate_dso
from tieline.grid.devices import KINDS, Device
from tieline.grid.network.drawing import bus_places
from tieline.grid.network.tables import BusId
from tieline.grid.network.topology import impedance_from_reference_pu, switched
from tieline_dso.store import DsoStore
from tieline_service.problems import found

log = logging.getLogger(__name__)


def with_devices(case: DsoCase, devices: list[Device]) -> DsoCase:
    return replace(case, config=case.config.with_devices(devices))


def device_of(der: str, given: DerRegistration) -> Device:
    if given.terms.get("id", der) != der:
        raise InputError.at(None, "terms.id", "differs from the id in the path")
    kind = next(kind for kind, name in KINDS.items() if name == given.kind)
    return kind.model_validate(given.terms | {"id": der})


class Register:
    """Branch rows count from 1 here."""

    def __init__(self, filed: DsoCase, store: DsoStore) -> None:
        self._filed, self._store = filed, store
        self.devices: dict[str, Device] = {device.id: device for device in filed.config.devices}
        self._branches = _branches(filed.network)
        self._restore()
        self.network = self._switched()

    def case(self, *more: Device) -> DsoCase:
        """With every DER on its standing terms, on the network of the file."""
        return with_devices(self._filed, [*(self.devices | {one.id: one for one in more}).values()])

    def put(self, device: Device, given: DerRegistration) -> None:
        with self._store.transaction() as db:
            db.execute("REPLACE INTO ders VALUES (?, ?)", (device.id, given.model_dump_json()))
            db.execute("DELETE FROM bids WHERE der = ?", (device.id,))
            if type(self.devices.get(device.id)) is not type(device):
                db.execute("DELETE FROM measurements WHERE unit = ?", (device.id,))
        self.devices[device.id] = device

    def remove(self, der: str) -> None:
        with self._store.transaction() as db:
            db.execute("REPLACE INTO ders VALUES (?, NULL)", (der,))
            db.execute("DELETE FROM bids WHERE der = ?", (der,))
            db.execute("DELETE FROM measurements WHERE unit = ?", (der,))
        del self.devices[der]

    def branches(self) -> list[FeederBranch]:
        return [branch.model_copy() for _, branch in sorted(self._branches.items())]

    def buses(self) -> list[FeederBus]:
        """Those of the file, which keep their places whatever is switched."""
        filed, now = self._filed.network, self.network
        distances_pu = impedance_from_reference_pu(now).round(9)
        distance_pu = dict(zip(now.buses.number.tolist(), distances_pu, strict=True))
        buses = {
            bus: FeederBus(
                bus=bus,
                x=self._places[k, 0],
                y=self._places[k, 1],
                is_substation=k == filed.reference,
                load_mw=filed.buses.load_mw[k],
                distance_pu=distance_pu.get(bus),
            )
            for k, bus in enumerate(filed.buses.number.tolist())
        }
        for other, bus in filed.merged_buses.items():
            buses[bus].joined.append(other)
        return list(buses.values())

    @cached_property
    def _places(self) -> Floats:
        return bus_places(self._filed.network)

    def switch(self, row: int, closed: bool) -> None:
        branch = found(
            self._branches.get(row), f"branch in row {row} that joins two buses in service"
        )
        if closed == branch.normally_closed:
            self._store.write("DELETE FROM switches WHERE branch = ?", row)
        else:
            self._store.write("REPLACE INTO switches VALUES (?, ?)", row, closed)
        branch.closed = closed
        self.network = self._switched()

    def dead_buses(self) -> list[BusId]:
        return sorted(self.network.isolated_buses - self._filed.network.isolated_buses)

    def _switched(self) -> Network:
        changed = {
            row - 1: branch.closed
            for row, branch in self._branches.items()
            if branch.closed != branch.normally_closed
        }
        return switched(self._filed.network, changed)

    def _restore(self) -> None:
        for der, body in self._store.rows("SELECT id, body FROM ders ORDER BY rowid"):
            if body is None:
                self.devices.pop(der, None)
                continue
            try:
                device = device_of(der, DerRegistration.model_validate_json(body))
                device = device.on(self._filed.calendar)
                validate_dso(with_devices(self._filed, [device]))
                self.devices[der] = device
            except (InputError, ValidationError) as error:
                log.error("a DER no longer fits the file", extra={"der": der, "cause": error})
        for row, closed in self._store.rows("SELECT branch, closed FROM switches"):
            if row in self._branches:
                self._branches[row].closed = bool(closed)
            else:
                log.error("a switched branch is no longer in the file", extra={"row": row})


def _branches(network: Network) -> dict[int, FeederBranch]:
    listed, names = {}, {}
    if network.unbalanced and network.has_named_buses:
        names = dict(
            zip(network.unbalanced.elements.row + 1, network.unbalanced.elements.name, strict=True)
        )
    for table, closed in ((network.branches, True), (network.open_branches, False)):
        if table is not None:
            ends = network.buses.number[[table.from_bus, table.to_bus]]
            for row, start, end in np.vstack([table.row + 1, ends]).T.tolist():
                state = {"closed": closed, "normally_closed": closed, "name": names.get(row)}
                listed[row] = FeederBranch(row=row, from_bus=start, to_bus=end, **state)
    return listed
