"""Assembles a network from PowSyBl's tables, which are in ohms, siemens and kV."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.grid.network.solved import SolvedState, with_account
from tieline.grid.network.tables import Buses, DcLines, Generators, Injections, Loads, Network
from tieline.grid.network.topology import components, summed, with_buses_merged, without_isolated
from tieline.grid.problems import listed, quoted
from tieline.grid.readers.powsybl import account
from tieline.grid.readers.powsybl.frames import Frames, Row, read_frames
from tieline.grid.readers.section import FileSection, Placed, branch_table

BASE_MVA = 100.0
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_NO_LIMIT = 1e15
_CONVERTERS = ("lcc_converter_stations", "vsc_converter_stations")
_OUTSIDE = ("ExternalNetworkInjection", "EnergySource")  # CGMES classes for the grid outside


def read_powsybl(path: Path) -> Network:
    """The buses count from 1, in the order of their ids."""
    frames = read_frames(path)
    account.require_known(frames, path)
    if not frames["bus_breaker_view_buses"]:
        raise InputError.at(path, None, "has no buses")
    return _Builder(path, frames).network()


def _without_false_shunts(line: FileSection) -> FileSection:
    """The same two-port with a ratio of 1, if its shunts are smaller that way.

    PowSyBl writes a per-unit line between unequal base voltages with large shunts of opposite
    signs, which a DC power flow would take for load.
    """
    if line.tap == 1 or line.z == 0:
        return line
    series = 1 / (line.z * line.tap)
    y_from, y_to = (
        (1 / line.z + line.y_from) / line.tap**2 - series,
        1 / line.z + line.y_to - series,
    )
    if abs(y_from) + abs(y_to) >= abs(line.y_from) + abs(line.y_to):
        return line
    return line._replace(z=1 / series, y_from=y_from, y_to=y_to, tap=1.0)


class _Builder:
    def __init__(self, path: Path, frames: Frames) -> None:
        self.path, self.frames = path, frames
        levels = {level["id"]: level for level in frames["voltage_levels"]}
        buses = sorted(frames["bus_breaker_view_buses"], key=lambda bus: bus["id"])
        self.buses, self.position = buses, {bus["id"]: k for k, bus in enumerate(buses)}
        self.levels = [levels[bus["voltage_level_id"]] for bus in buses]
        self.numbers = list(range(1, len(buses) + 1))
        self.names = {
            k: f"{bus['name'] or level['name']} ({bus['id']})".lstrip()
            for k, (bus, level) in enumerate(zip(buses, self.levels, strict=True), 1)
        }
        self.kv: list[float] = [level["nominal_v"] for level in self.levels]
        self.limits: dict[tuple[str, str], list[Row]] = {}
        for limit in frames["operational_limits"]:
            if limit["selected"] and limit["value"] > 0:
                self.limits.setdefault((limit["element_id"], limit["side"]), []).append(limit)
        self.boundary_loads: list[tuple[int, float, float]] = []

    def network(self) -> Network:
        every = [Placed(row, *section) for row, section in enumerate(self._sections())]
        placed = [
            item for item in every if min(item.start, item.end) >= 0 and item.start != item.end
        ]
        shorts = [item for item in placed if item.section.z == 0 and item.section.tap == 1]
        (ends, dc_lines), loads, units = self._dc_lines(), self._loads(), self._generators()
        network = Network(
            BASE_MVA,
            self._buses(loads, placed),
            branch_table(placed),
            units,
            dc_line_ends=ends,
            storage_units=self._injections("batteries"),
            generator_rows=len(self.frames["generators"]),
            loads=loads,
            dc_lines=dc_lines,
            star_buses=frozenset(self.numbers[len(self.buses) :]),
            bus_names=self.names,
            reference_pu=self._reference_pu(),
        ).noting(*self._notes(len(every) - len(placed)))
        self._require_numbers(network)
        first: dict[str, int] = {}
        joined = [
            (k, first.setdefault(b["bus_id"], k)) for k, b in enumerate(self.buses) if b["bus_id"]
        ]
        joined += [(item.start, item.end) for item in shorts]
        start, end = np.array(joined, np.int64).reshape(-1, 2).T
        dead = np.zeros(len(self.kv), bool)
        dead[: len(self.buses)] = [not bus["bus_id"] for bus in self.buses]
        group = components(len(dead), start, end)[~dead]
        network = with_buses_merged(without_isolated(network, dead), group, self.path)
        counts, totals = account.sections(self.frames), account.totals(self.frames)
        return with_account(network, counts, totals, self._solution())

    def _solution(self) -> SolvedState:
        buses = zip(self.numbers, self.buses, self.kv, strict=False)
        state = SolvedState({n: (bus["v_mag"] / kv, bus["v_angle"]) for n, bus, kv in buses})
        for table in (*_CONVERTERS, "static_var_compensators", "batteries"):
            state.free_mvar |= {self.numbers[at] for _, at in self._connected(table)}
        return state

    def _reference_pu(self) -> dict[int, float]:
        """The reference buses, from the first of three ways in which a file can mark them."""
        units = self._connected("generators")
        slacks = {row["bus_id"] for row in self.frames["slacks"]} - {""}
        chosen = {at for at, bus in enumerate(self.buses) if bus["bus_id"] in slacks}
        priority = {row["id"]: row["priority"] for row in self.frames["priorities"]}
        ranked = [(priority[row["id"]], at) for row, at in units if priority.get(row["id"], 0) > 0]
        chosen = chosen or {at for rank, at in ranked if rank == min(ranked)[0]}
        chosen = chosen or {at for row, at in units if row.get("CGMES.originalClass") in _OUTSIDE}
        pu = dict.fromkeys(chosen, 1.0)
        for row, at in units:
            holds_it = row["voltage_regulator_on"] and row["regulated_bus_id"] == row["bus_id"]
            if at in chosen and holds_it and 0.5 < row["target_v"] / self.kv[at] < 1.5:
                pu[at] = row["target_v"] / self.kv[at]
        return {self.numbers[at]: value for at, value in sorted(pu.items())}

    def _at(self, row: Row, side: str = "") -> int:
        """The position of a terminal's bus, or -1 if it is disconnected."""
        if not (row[f"connected{side}"] and row[f"bus{side}_id"]):
            return -1
        return self.position[row[f"bus_breaker_bus{side}_id"]]

    def _connected(self, table: str) -> list[tuple[Row, int]]:
        return [(row, at) for row in self.frames[table] if (at := self._at(row)) >= 0]

    def _new_bus(self, kv: float) -> int:
        self.kv.append(kv)
        self.numbers.append(self.numbers[-1] + 1)
        return len(self.kv) - 1

    def _sections(self) -> Iterator[tuple[int, int, FileSection]]:
        """The rows are the lines, the transformers, three for each of three windings, and then the
        lines to the boundary.
        """
        for row in self.frames["lines"]:
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            ends = self._at(row, "1"), self._at(row, "2")
            *_, line = self._section(row, ends, ("1", "2"), complex(row["r"], row["x"]), shunts)
            yield *ends, _without_false_shunts(line)
        for row in self.frames["2_windings_transformers"]:
            yield self._winding(row, "", (self._at(row, "1"), self._at(row, "2")), ("1", "2"))
        for row in self.frames["3_windings_transformers"]:
            star = self._new_bus(row["rated_u0"])
            for side in "123":
                yield self._winding(row, side, (self._at(row, side), star), (side,))
        far_ends: dict[str, int] = {}
        given = {row["id"]: row for row in self.frames["boundary_lines_generation"]}
        for row in self.frames["boundary_lines"]:
            at, key = self._at(row), row["tie_line_id"] or row["id"]
            if at >= 0 and key not in far_ends:
                far_ends[key] = self._new_bus(self.kv[at])
            if at >= 0 and not row["paired"]:
                unit = given.get(row["id"], {})
                mw, mvar = (np.nan_to_num(unit.get(f"target_{part}", 0.0)) for part in "pq")
                self.boundary_loads.append((far_ends[key], row["p0"] - mw, row["q0"] - mvar))
            z, y = complex(row["r"], row["x"]), complex(row["g"], row["b"])
            yield self._section(row, (at, far_ends.get(key, -1)), ("",), z, (y, 0j))

    def _winding(
        self, row: Row, leg: str, ends: tuple[int, int], sides: tuple[str, ...]
    ) -> tuple[int, int, FileSection]:
        r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        ratio, turn_deg = row[f"rho{leg}"], row[f"alpha{leg}"]
        return self._section(row, ends, sides, complex(r, x), (complex(g, b), 0j), ratio, turn_deg)

    def _section(
        self,
        row: Row,
        ends: tuple[int, int],
        sides: tuple[str, ...],
        ohm: complex,
        siemens: tuple[complex, complex],
        ratio: float = 1.0,
        turn_deg: float = 0.0,
    ) -> tuple[int, int, FileSection]:
        """An ideal transformer of that ratio comes first, and all else is on its far side."""
        kv = [self.kv[end] for end in ends]
        base_ohm, rating_mva, is_current = kv[1] ** 2 / BASE_MVA, math.inf, False
        emergency_mva = math.inf  # the lowest temporary limit, which may last longest
        for side, own_kv in zip(sides, kv, strict=False):
            for limit in self.limits.get((row["id"], _SIDES[side]), ()):
                by_current = limit["type"] == "CURRENT"
                mva = limit["value"] * (math.sqrt(3) * own_kv / 1000 if by_current else 1)
                if limit["acceptable_duration"] != -1:
                    emergency_mva = min(emergency_mva, mva)
                elif mva < min(rating_mva, _NO_LIMIT):
                    rating_mva, is_current = mva, by_current
        if not ratio > 0:
            raise InputError.at(
                self.path, quoted(row["id"]), "has no ratio; give it rated voltages"
            )
        section = FileSection(
            ohm / base_ohm,
            siemens[0] * base_ohm,
            siemens[1] * base_ohm,
            rating_mva=rating_mva,
            tap=kv[1] / (kv[0] * ratio),
            shift_deg=-turn_deg,
            rated_pu=(float(is_current), float(is_current)),
            emergency_mva=emergency_mva if emergency_mva < _NO_LIMIT else 0.0,
        )
        return *ends, section

    def _loads(self) -> Loads:
        rows = [
            (at, self.numbers[at], k, "", row["p0"], row["q0"])
            for k, row in enumerate(self.frames["loads"], 1)
            if (at := self._at(row)) >= 0
        ]
        rows += [(at, self.numbers[at], -1, "boundary", p, q) for at, p, q in self.boundary_loads]
        rows += [
            (at, self.numbers[at], -1, "fictitious", *power)
            for at, bus in enumerate(self.buses)
            if any(power := np.nan_to_num([bus["fictitious_p0"], bus["fictitious_q0"]]).tolist())
        ]
        return Loads.of(rows)

    def _buses(self, loads: Loads, placed: list[Placed]) -> Buses:
        count = len(self.kv)
        shunt_mva, own_mva = np.zeros((2, count), complex)
        for row, at in self._connected("shunt_compensators"):
            shunt_mva[at] += complex(row["g"], row["b"]) * self.kv[at] ** 2
        for row, at in self._connected("static_var_compensators"):
            shunt_mva[at] += 1j * self._compensator_mvar(row, at)
        for _, start, end, section in placed:
            own_mva[[start, end]] += np.multiply(section.shunts(True, True), BASE_MVA)
        limits_pu = np.tile([0.5, 1.5], (count, 1))
        for k, level in enumerate(self.levels):
            given = np.array([level["low_voltage_limit"], level["high_voltage_limit"]]) / self.kv[k]
            limits_pu[k] = np.where((given > 0) & (given < 2), given, [0.9, 1.1])
        return Buses(
            np.array(self.numbers),
            np.isin(self.numbers, list(self._reference_pu())),
            summed(loads.bus, loads.p_mw, count),
            summed(loads.bus, loads.q_mvar, count),
            shunt_mva.real,
            shunt_mva.imag,
            limits_pu[:, 0],
            limits_pu[:, 1],
        ).with_branch_shunts(own_mva)

    def _compensator_mvar(self, row: Row, at: int) -> float:
        """What it gives at 1 pu: its setpoint, or else what it gives in the file's solution."""
        is_set = row["regulating"] and row["regulation_mode"] == "REACTIVE_POWER"
        pu = self.buses[at]["v_mag"] / self.kv[at]
        given_mvar = -(row["target_q"] if is_set else row["q"]) / (pu**2 if pu > 0 else 1)
        return float(np.nan_to_num(given_mvar))

    def _generators(self) -> Generators:
        rows = self.frames["generators"]

        def column(name: str) -> Floats:
            values = np.array([row[name] for row in rows], float)
            values[np.isnan(values)] = 0.0
            return np.where(np.abs(values) < _NO_LIMIT, values, np.copysign(np.inf, values))

        bus = np.array([self._at(row) for row in rows], np.int64)
        return Generators(
            row=np.arange(len(rows)),
            bus=bus,
            p_mw=column("target_p"),
            q_mvar=column("target_q"),
            p_min_mw=column("min_p"),
            p_max_mw=column("max_p"),
            q_min_mvar=column("min_q_at_target_p"),
            q_max_mvar=column("max_q_at_target_p"),
            cost=np.full(len(rows), None),
        ).take(bus >= 0)

    def _injections(self, table: str) -> Injections:
        rows = [(at, row["target_p"], row["target_q"]) for row, at in self._connected(table)]
        bus, p_mw, q_mvar = np.nan_to_num(np.reshape(rows, (-1, 3))).T
        return Injections(bus.astype(np.int64), p_mw, q_mvar)

    def _dc_lines(self) -> tuple[Injections, DcLines]:
        """From the rectifier. A dispatched one loses the share that it loses at its setpoint."""
        stations = {
            row["id"]: (row, at) for name in _CONVERTERS for row, at in self._connected(name)
        }
        ends, lines = [], []
        for k, row in enumerate(self.frames["hvdc_lines"]):
            sides = "12" if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
            names = [row[f"converter_station{side}_id"] for side in sides]
            if stations.keys() >= set(names):
                (rectifier, start), (inverter, end) = (stations[name] for name in names)
                sent_mw, passed = row["target_p"], 1 - rectifier["loss_factor"] / 100
                passed *= 1 - row["r"] * passed * sent_mw / row["nominal_v"] ** 2
                passed *= 1 - inverter["loss_factor"] / 100
                ends += [(start, -sent_mw), (end, passed * sent_mw)]
                lines.append((k, start, end, -row["max_p"], row["max_p"], 0.0, 1 - passed))
        return Injections.active(ends), DcLines.of(lines)

    def _notes(self, opened: int) -> Iterator[str]:
        yield "the buses are numbered in the order of their ids; 'check --json' lists them"
        yield from account.left_out(self.frames)
        if compensators := self._connected("static_var_compensators"):
            sizes = [
                f"{quoted(r['id'])} of {self._compensator_mvar(r, at):zg} MVAr"
                for r, at in compensators
            ]
            yield f"static VAR compensators are fixed shunts: {listed(sizes)}"
        if added := self.numbers[len(self.buses) :]:
            yield f"star points and boundary nodes are buses, numbered from {added[0]} on"
        if self.boundary_loads:
            yield f"{len(self.boundary_loads)} exchange(s) are loads of the class 'boundary'"
        if opened:
            yield f"{opened} branch(es) are open, and left out"
        yield "taps and shunts stay where they stand, and only permanent limits are ratings"

    def _require_numbers(self, network: Network) -> None:
        for table in (network.buses, network.branches, network.dc_line_ends):
            for name, values in vars(table).items():
                if np.isnan(values).any():
                    cause = f"some {name} is not given; a CGMES archive needs its SSH file"
                    raise InputError.at(self.path, None, cause)
