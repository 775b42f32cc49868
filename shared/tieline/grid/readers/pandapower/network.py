"""Assembles a network from pandapower's tables."""

from collections.abc import Callable, Iterator
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from tieline.arrays import Complexes
from tieline.grid.costs import Cost, PiecewiseCost, PolynomialCost
from tieline.grid.network import Branches, Buses, Generators, Injections, Network, OpenBranches
from tieline.grid.problems import listed, quoted
from tieline.grid.readers.pandapower import elements, sections
from tieline.grid.readers.pandapower.sections import Section
from tieline.grid.readers.pandapower.tables import Tables
from tieline.grid.rotation import from_references
from tieline.grid.topology import components, with_buses_merged, without_isolated

AtBus = TypeVar("AtBus", bound=elements.AtBus)
Link = TypeVar("Link", bound=elements.Link)
_NOT_RUN = {"controller": "controller(s)", "protection": "protection device(s)"}


class _Branch(NamedTuple):
    row: int
    start: int
    end: int
    section: Section


def read_pandapower(path: Path) -> Network:
    """Read a ``.json`` file. A bus's number is its index in the ``bus`` table."""
    return _Builder(Tables(path)).network()


class _Builder:
    """Collects what each table adds to the buses and branches."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.problems = tables, tables.problems
        self.base_mva, self.hertz = tables.setting("sn_mva", 1), tables.setting("f_hz", 50)
        self.buses = tables.rows("bus", elements.Bus)
        self.position = {bus.index: k for k, bus in enumerate(self.buses)}
        self.problems.raise_any()
        if len(self.position) < len(self.buses) or not any(b.in_service for b in self.buses):
            self.problems.add("bus", "needs distinct indices, and a bus in service")
            raise self.problems.error()
        self.kv = {bus.index: bus.vn_kv for bus in self.buses}
        self.load_mva = np.zeros(len(self.buses), dtype=complex)
        self.shunt_mva = np.zeros(len(self.buses), dtype=complex)
        self.leakage_mw = np.zeros(len(self.buses))
        self.external = tables.rows("ext_grid", elements.ExternalGrid)
        self.is_reference = np.zeros(len(self.buses), dtype=bool)
        self.static: list[tuple[int, float, float]] = []
        self.rows = count()
        self.sections: list[_Branch] = []
        self.spare: list[tuple[_Branch, Complexes]] = []  # with the shunts that closing it adds
        self.notes: list[str] = []

    def network(self) -> Network:
        self._add_loads()
        self._add_shunts()
        generators, generator_rows = self._generators()
        switches = list(self._at_buses("switch", elements.Switch))
        self._add_branches({(s.et, s.element, s.bus) for s, _ in switches if not s.closed})
        joined = self._close_switches(switches)
        dc_line_ends, storage_units = self._dc_line_ends(), self._storage_units()
        self._account_for_the_rest()
        self.problems.raise_any()
        network = Network(
            self.base_mva,
            self._bus_table(),
            _branch_table(self.sections),
            generators,
            _injections(self.static),
            dc_line_ends,
            storage_units,
            generator_rows=generator_rows,
            notes=tuple(self.notes),
            open_branches=self._open_branches(),
            external_grids=len(self.external),
        )
        off = np.array([not bus.in_service for bus in self.buses])
        start, end = np.array(joined, dtype=np.int64).reshape(-1, 2).T
        group = components(len(off), start, end)[~off]
        network = with_buses_merged(without_isolated(network, off), group, self.tables.path)
        network = from_references(
            network, {u.bus: u.va_degree for u in self.external if u.in_service}
        )
        if merged := len(network.merged_buses):
            return network.noting(f"closed switches join {merged} bus(es) to others")
        return network

    def _known(self, table: str, row: elements.Element, *buses: int) -> bool:
        for bus in buses:
            if bus not in self.position:
                self.problems.add(f"{table} {row.index}", f"there is no bus {bus}")
                return False
        return row.in_service

    def _is_live(self, bus: int) -> bool:
        return self.buses[self.position[bus]].in_service

    def _at_buses(self, table: str, model: type[AtBus]) -> Iterator[tuple[AtBus, int]]:
        for row in self.tables.rows(table, model):
            if self._known(table, row, row.bus):
                yield row, self.position[row.bus]

    def _links(self, table: str, model: type[Link]) -> list[Link]:
        rows = self.tables.rows(table, model)
        return [row for row in rows if self._known(table, row, row.from_bus, row.to_bus)]

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _add_loads(self) -> None:
        for load, at in self._at_buses("load", elements.Power):
            self.load_mva[at] += complex(load.p_mw, load.q_mvar) * load.scaling
            if any(share for name, share in load if name.startswith("const_")):
                self._note_once("loads that depend on voltage are taken as constant power")
            if load.controllable:
                self._note_once("controllable loads are taken as ordinary loads")

    def _storage_units(self) -> Injections:
        units = self._at_buses("storage", elements.Power)
        return _injections([(at, -u.p_mw * u.scaling, -u.q_mvar * u.scaling) for u, at in units])

    def _add_shunts(self) -> None:
        for ward, at in self._at_buses("ward", elements.Ward):
            self.load_mva[at] += complex(ward.ps_mw, ward.qs_mvar)
            self.shunt_mva[at] += complex(ward.pz_mw, -ward.qz_mvar)
        for shunt, at in self._at_buses("shunt", elements.Shunt):
            if shunt.step_dependency_table:
                self.problems.add(f"shunt {shunt.index}", "characteristic tables are not supported")
            ratio = self.kv[shunt.bus] / (shunt.vn_kv or self.kv[shunt.bus])
            self.shunt_mva[at] += complex(shunt.p_mw, -shunt.q_mvar) * shunt.step * ratio**2

    def _generators(self) -> tuple[Generators, int]:
        """The rows are those of ``ext_grid``, then of ``gen``, then the controllable ``sgen``."""
        costs = self._costs()
        sources: list[tuple[str, elements.Source]] = [("ext_grid", u) for u in self.external]
        sources += [(t, u) for t in ("gen", "sgen") for u in self.tables.rows(t, elements.Source)]
        units, row = [], -1
        for table, unit in sources:
            is_row = table != "sgen" or bool(unit.controllable)
            row += is_row
            if not self._known(table, unit, unit.bus):
                continue
            at = self.position[unit.bus]
            point = (unit.p_mw * unit.scaling, unit.q_mvar * unit.scaling)
            self.is_reference[at] |= unit.slack
            if not unit.slack and (not is_row or unit.controllable is False):
                self.static.append((at, *point))
                continue
            if unit.min_p_mw > unit.max_p_mw:
                self.problems.add(f"{table} {unit.index}", "min_p_mw is above max_p_mw")
            limits = (unit.min_p_mw, unit.max_p_mw, unit.min_q_mvar, unit.max_q_mvar)
            units.append(((row, at, *point, *limits), costs.pop((table, unit.index), None)))
        if costs:
            self.notes.append(f"{len(costs)} cost(s) belong to elements that are not dispatched")
        number, bus, *powers = np.array([values for values, _ in units]).reshape(-1, 8).T
        p_mw, q_mvar, p_min, p_max, q_min, q_max = powers
        cost = np.array([cost for _, cost in units], dtype=object)
        ints = number.astype(np.int64), bus.astype(np.int64)
        return Generators(*ints, p_mw, q_mvar, p_min, p_max, q_min, q_max, cost), row + 1

    def _costs(self) -> dict[tuple[str, int], Cost]:
        costs: dict[tuple[str, int], Cost] = {}
        reactive = False
        for poly in self.tables.rows("poly_cost", elements.PolynomialPrice):
            coefficients = [poly.cp2_eur_per_mw2, poly.cp1_eur_per_mw, poly.cp0_eur]
            costs[poly.et, poly.element] = PolynomialCost(np.array(coefficients))
            reactive |= bool(poly.cq1_eur_per_mvar or poly.cq2_eur_per_mvar2)
        for pwl in self.tables.rows("pwl_cost", elements.PiecewisePrice):
            low, high, price = np.array(pwl.points).T
            if pwl.power_type == "q":
                reactive = True
            elif np.any(high <= low) or any(a[1] != b[0] for a, b in pairwise(pwl.points)):
                self.problems.add(f"pwl_cost {pwl.index}", "its ranges must rise without a gap")
            else:
                total = np.cumsum(np.r_[low[0] * price[0], (high - low) * price])
                costs[pwl.et, pwl.element] = PiecewiseCost(np.r_[low[0], high], total)
        if reactive:
            self.notes.append("the costs of reactive power are not used")
        return costs

    def _add_branches(self, open_ends: set[tuple[str, int, int]]) -> None:
        """The rows are those of ``line``, then of ``trafo``, then of ``impedance``."""
        base, kv = self.base_mva, self.kv

        def add(table: str, link: Link, section_of: Callable[[Link], Section]) -> None:
            row, ends = next(self.rows), (link.from_bus, link.to_bus)
            in_service = self._known(table, link, *ends)
            if not self.position.keys() >= set(ends):
                return
            live = [self._is_live(bus) for bus in ends]
            # A line stays charged from its other end, but a transformer goes out with its bus.
            closed = [
                in_service and is_live and (table[0], link.index, bus) not in open_ends
                for bus, is_live in zip(ends, live, strict=True)
            ]
            if table != "line" and not all(live):
                closed = [False, False]
            try:
                section = section_of(link)
                shunts = np.multiply(section.shunts(*closed), base)
            except (ValueError, ArithmeticError) as error:
                if in_service:
                    self.problems.add(f"{table} {link.index}", str(error))
                return
            branch = _Branch(row, self.position[ends[0]], self.position[ends[1]], section)
            np.add.at(self.shunt_mva, [branch.start, branch.end], shunts)
            np.add.at(self.leakage_mw, [branch.start, branch.end], shunts.real)
            if in_service and table == "impedance" and section.rating_mva < np.inf:
                self._note_once("as in pandapower, an impedance is rated at its sn_mva")
            elif (
                in_service
                and table != "impedance"
                and "max_loading_percent" not in link.model_fields_set
            ):
                self._note_once("branches without max_loading_percent may be loaded to 100%")
            if all(closed):
                self.sections.append(branch)
            else:
                self.spare.append((branch, np.multiply(section.shunts(True, True), base) - shunts))
                opened.extend([f"{table} {link.index}"] * in_service)

        opened: list[str] = []
        for line in self.tables.rows("line", elements.Line):
            add("line", line, lambda u: sections.line_section(u, kv[u.from_bus], base, self.hertz))
        for unit in self.tables.rows("trafo", elements.Transformer):
            add(
                "trafo",
                unit,
                lambda u: sections.transformer_section(u, kv[u.from_bus], kv[u.to_bus], base),
            )
            if unit.in_service and sections.tap_steps(unit) and not sections.tap_changer(unit):
                self._note_once("as in pandapower, a tap with no tap_changer_type stays neutral")
        for impedance in self.tables.rows("impedance", elements.Impedance):
            add("impedance", impedance, lambda u: sections.impedance_section(u, base))
        if opened:
            self.notes.append(f"open branches are left out, but for any charging: {listed(opened)}")

    def _close_switches(self, switches: list[tuple[elements.Switch, int]]) -> list[tuple[int, int]]:
        """Add the switches that have an impedance, and return the buses that the others join."""
        joined = []
        for switch, at in switches:
            if switch.et != "b" or not self._known("switch", switch, switch.element):
                continue
            if switch.closed and self._is_live(switch.bus) and self._is_live(switch.element):
                ends = (at, self.position[switch.element])
                if switch.z_ohm:
                    section = sections.switch_section(switch, self.kv[switch.bus], self.base_mva)
                    self.sections.append(_Branch(next(self.rows), *ends, section))
                else:
                    joined.append(ends)
        return joined

    def _dc_line_ends(self) -> Injections:
        ends = []
        for line in self._links("dcline", elements.DcLine):
            if self._is_live(line.from_bus) and self._is_live(line.to_bus):
                sent_mw = min(abs(line.p_mw), line.max_p_mw)
                start, end = (line.from_bus, line.to_bus)[:: 1 if line.p_mw >= 0 else -1]
                delivered_mw = sent_mw * (1 - line.loss_percent / 100) - line.loss_mw
                ends.append((self.position[start], -sent_mw, 0.0))
                ends.append((self.position[end], delivered_mw, 0.0))
        return _injections(ends)

    def _account_for_the_rest(self) -> None:
        for table, amount in self.tables.unread().items():
            if table in _NOT_RUN:
                self.notes.append(f"{amount} {_NOT_RUN[table]} are not run")
            else:
                cause = f"{amount} in service, but Tieline does not support this kind of element"
                self.problems.add(f"table {quoted(table)}", cause)
        if off := [f"{n} {t}" for t, n in self.tables.out_of_service.items() if t != "bus"]:
            self.notes.append(f"out of service, and left out: {', '.join(off)}")

    def _bus_table(self) -> Buses:
        if any({"min_vm_pu", "max_vm_pu"} - bus.model_fields_set for bus in self.buses):
            self.notes.append("buses without voltage limits have 0.9 and 1.1 pu")
        return Buses(
            number=np.array([bus.index for bus in self.buses]),
            is_reference=self.is_reference,
            load_mw=self.load_mva.real.copy(),
            load_mvar=self.load_mva.imag.copy(),
            shunt_mw=self.shunt_mva.real.copy(),
            shunt_mvar=self.shunt_mva.imag.copy(),
            leakage_mw=self.leakage_mw,
            v_min_pu=np.array([bus.min_vm_pu for bus in self.buses]),
            v_max_pu=np.array([bus.max_vm_pu for bus in self.buses]),
        )

    def _open_branches(self) -> OpenBranches:
        start, end = np.array([mva for _, mva in self.spare], complex).reshape(-1, 2).T
        table = _branch_table([branch for branch, _ in self.spare])
        return OpenBranches(**vars(table), from_shunt_mva=start, to_shunt_mva=end)


def _branch_table(branches: list[_Branch]) -> Branches:
    parts = [branch.section for branch in branches]
    row, start, end = np.array([b[:3] for b in branches], dtype=np.int64).reshape(-1, 3).T
    return Branches(
        from_bus=start,
        to_bus=end,
        r_pu=np.array([part.z.real for part in parts]),
        x_pu=np.array([part.z.imag for part in parts]),
        charging_pu=np.array([part.charging for part in parts]),
        rating_mva=np.array([part.rating_mva for part in parts]),
        tap=np.array([part.tap for part in parts]),
        shift_deg=np.array([part.shift_deg for part in parts]),
        angle_min_deg=np.full(len(parts), -np.inf),
        angle_max_deg=np.full(len(parts), np.inf),
        row=row,
    )


def _injections(rows: list[tuple[int, float, float]]) -> Injections:
    bus, p_mw, q_mvar = np.array(rows).reshape(-1, 3).T
    return Injections(bus.astype(np.int64), p_mw, q_mvar)
