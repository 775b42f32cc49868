"""A file's buses, with what the other tables add to them."""

import json
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from tieline.errors import InputError
from tieline.grid.network.tables import Buses, BusId, Loads, Plate
from tieline.grid.network.topology import summed
from tieline.grid.readers.pandapower import elements
from tieline.grid.readers.pandapower.tables import Tables

_BAD_COORDINATES = "some coordinates of buses cannot be read, and are not used"

AtBus = TypeVar("AtBus", bound=elements.AtBus)


class Nodes:
    """`stars` pairs each three-winding transformer with a bus that is added for it."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.problems = tables, tables.problems
        self.buses = tables.rows("bus", elements.Bus)
        self.position = {bus.index: k for k, bus in enumerate(self.buses)}
        self.problems.raise_any()
        if len(self.position) < len(self.buses) or not any(b.in_service for b in self.buses):
            self.problems.add("bus", "needs distinct indices, and a bus in service")
            raise self.problems.error()
        self.notes: list[str] = []
        self.plates: list[Plate] = []
        self.profiled: set[str] = set()
        self._lacks_limits = any(
            {"min_vm_pu", "max_vm_pu"} - b.model_fields_set for b in self.buses
        )
        self.stars = list(self._stars())
        if self.stars:
            self.note(f"the star points of trafo3w are buses, numbered from {self.stars[0][1]} on")
        self.kv = {bus.index: bus.vn_kv for bus in self.buses}
        self.branch_shunt_mva = np.zeros(len(self.buses), complex)
        self.is_reference = np.zeros(len(self.buses), bool)

    def known(self, table: str, row: elements.Element, *buses: int) -> bool:
        """Whether a row is in service. A bus that does not exist is a fault."""
        for bus in buses:
            if bus not in self.position:
                self.problems.add(f"{table} {row.index}", f"there is no bus {bus}")
                return False
        return row.in_service

    def is_live(self, bus: int) -> bool:
        return self.buses[self.position[bus]].in_service

    def at_buses(self, table: str, model: type[AtBus]) -> Iterator[tuple[AtBus, int]]:
        """The rows in service, each with its bus's position."""
        for row in self.tables.rows(table, model):
            if self.known(table, row, row.bus):
                yield row, self.position[row.bus]

    def placed(self, plate: Plate) -> int:
        """Its position in `plates`."""
        self.plates.append(plate)
        return len(self.plates) - 1

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def loaded(self) -> tuple[Buses, Loads]:
        """The buses with their loads and shunts. Call it once the branches have added theirs."""
        rows, shunt_mva = list(self._loads()), np.zeros(len(self.buses), complex)
        for table in ("ward", "xward"):
            for ward, at in self.at_buses(table, elements.Ward):
                rows.append((at, ward.bus, -1, table, ward.ps_mw, ward.qs_mvar))
                shunt_mva[at] += complex(ward.pz_mw, -ward.qz_mvar)
                if table == "xward":
                    self.note("an extended ward is a ward: its voltage source is left out")
        for shunt, at in self.at_buses("shunt", elements.Shunt):
            if shunt.step_dependency_table:
                self.problems.add(f"shunt {shunt.index}", "characteristic tables are not supported")
            ratio = self.kv[shunt.bus] / (shunt.vn_kv or self.kv[shunt.bus])
            shunt_mva[at] += complex(shunt.p_mw, -shunt.q_mvar) * shunt.step * ratio**2
        if self._lacks_limits:
            self.note("buses without voltage limits have 0.9 and 1.1 pu")
        loads = Loads.of(rows)
        buses = Buses(
            number=np.array([bus.index for bus in self.buses]),
            is_reference=self.is_reference,
            load_mw=summed(loads.bus, loads.p_mw, len(self.buses)),
            load_mvar=summed(loads.bus, loads.q_mvar, len(self.buses)),
            shunt_mw=shunt_mva.real,
            shunt_mvar=shunt_mva.imag,
            v_min_pu=np.array([bus.min_vm_pu for bus in self.buses]),
            v_max_pu=np.array([bus.max_vm_pu for bus in self.buses]),
        )
        return buses.with_branch_shunts(self.branch_shunt_mva), loads

    def coordinates(self) -> dict[BusId, tuple[float, float]]:
        """From the GeoJSON points of pandapower 3, or the table `bus_geodata` of pandapower 2."""
        places: dict[BusId, tuple[float, float]] = {}
        rows = [bus for bus in self.tables.records("bus") if bus.get("geo", "null") != "null"]
        try:
            rows = rows or self.tables.records("bus_geodata")
        except InputError:  # such as a frame of GeoPandas
            self.note(_BAD_COORDINATES)
        for row in rows:
            try:
                point = row.get("geo") or {"coordinates": (row["x"], row["y"])}
                x, y, *_ = (json.loads(point) if isinstance(point, str) else point)["coordinates"]
                places[row["index"]] = float(x), float(y)
            except (LookupError, TypeError, ValueError, RecursionError):
                self.note(_BAD_COORDINATES)
        return places

    def _loads(self) -> Iterator[tuple[int, int, int, str, float, float]]:
        for load, at in self.at_buses("load", elements.Power):
            power = load.p_mw * load.scaling, load.q_mvar * load.scaling
            yield at, load.bus, load.index, load.profile or load.type, *power
            self.profiled |= {load.profile} - {""}
            if any(share for name, share in load if name.startswith("const_")):
                self.note("loads that depend on voltage are taken as constant power")
            if load.controllable:
                self.note("controllable loads are taken as ordinary loads")
        for motor, at in self.at_buses("motor", elements.Motor):
            mw = motor.pn_mech_mw * motor.scaling * motor.loading_percent / motor.efficiency_percent
            yield at, motor.bus, -1, "motor", mw, abs(mw) * (motor.cos_phi**-2 - 1) ** 0.5

    def _stars(self) -> Iterator[tuple[elements.ThreeWindings, int]]:
        number = max(self.position)
        for unit in self.tables.rows("trafo3w", elements.ThreeWindings):
            if self.known("trafo3w", unit, unit.hv_bus, unit.mv_bus, unit.lv_bus):
                number, kv = number + 1, self.buses[self.position[unit.hv_bus]].vn_kv
                self.position[number] = len(self.buses)
                self.buses.append(
                    elements.Bus(index=number, vn_kv=kv, min_vm_pu=0.5, max_vm_pu=1.5)
                )
                yield unit, number
