"""The branches, transformers, DC lines and FACTS devices between a PSS/E file's buses."""

from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from tieline.grid.network.tables import Branches, DcLines, Injections, OpenBranches
from tieline.grid.problems import quoted
from tieline.grid.readers.psse import dc_lines
from tieline.grid.readers.psse.dc_lines import Transfer
from tieline.grid.readers.psse.nodes import Nodes
from tieline.grid.readers.psse.records import Record
from tieline.grid.readers.psse.transformers import (
    Transformers,
    closed_windings,
    emergency_mva,
    rating_mva,
)
from tieline.grid.readers.section import FileSection, Placed, branch_table

_JUMPER_PU = 1e-4  # PSS/E's usual reactance for a closed switch
_HOLDS_POWER, _BYPASSED, _FIXED_IMPEDANCE = (1, 5, 6), 2, 3  # a series FACTS device's MODE


class Links:
    """The rows are the branches, the two-winding transformers, three for each of three windings,
    the switching devices, and the series FACTS devices that are branches.

    ``joined`` has the pairs of buses that closed branches without any impedance join.
    """

    def __init__(self, nodes: Nodes) -> None:
        records, self._nodes, self._rows, self._dc_rows = nodes.records, nodes, count(), count()
        self._transformers = Transformers(records)
        self._rated_pu = float(records.case.number("nxfrat", 0) > 0)
        self._closed: list[Placed] = []
        self._spare: list[Placed] = []
        self._ends: list[tuple[int, float]] = []
        self._dc_lines: list[tuple[float, ...]] = []
        self.joined: list[tuple[int, int]] = []
        nodes.each("acline", self._line)
        nodes.each("transformer", self._two_windings)
        nodes.each("transformer", self._three_windings)
        nodes.each("sysswd", self._line)
        nodes.each("twotermdc", partial(self._dc_line, dc_lines.two_terminal))
        nodes.each("vscdc", partial(self._dc_line, dc_lines.voltage_source))
        nodes.each(
            "ntermdc", partial(self._dc_line, partial(dc_lines.multi_terminal, records=records))
        )
        nodes.each("facts", self._facts_device)

    def branches(self) -> Branches:
        return branch_table(self._closed)

    def open_branches(self) -> OpenBranches:
        shunts = np.array([branch.section.shunts(True, True) for branch in self._spare], complex)
        start, end = self._nodes.base_mva * shunts.reshape(-1, 2).T
        table = branch_table(self._spare)
        return OpenBranches(**vars(table), from_shunt_mva=start, to_shunt_mva=end)

    def dc_lines(self) -> tuple[Injections, DcLines]:
        return Injections.active(self._ends), DcLines.of(self._dc_lines)

    def _ends_of(self, record: Record, *fields: str) -> list[int]:
        ends = [self._nodes.at(record, record.bus(field)) for field in fields]
        if len(set(ends)) < len(ends):
            raise record.fault("joins a bus to itself")
        return ends

    def _add(self, start: int, end: int, section: FileSection, closed: bool) -> None:
        branch = Placed(next(self._rows), start, end, section)
        if not closed:
            self._spare.append(branch)
            return
        self._closed.append(branch)
        for at, shunt_pu in zip((start, end), section.shunts(True, True), strict=True):
            self._nodes.branch_shunt_mva[at] += shunt_pu * self._nodes.base_mva
        if section.z == 0:
            self.joined.append((start, end))

    def _line(self, _: int, line: Record) -> None:
        """Per unit at both ends, so their base voltages may differ."""
        start, end = self._ends_of(line, "ibus", "jbus")
        is_switch = line.section == "sysswd"
        section = FileSection(
            complex(line.number("rpu", 0), line.number("xpu", _JUMPER_PU if is_switch else None)),
            complex(line.number("gi", 0), line.number("bi", 0)),
            complex(line.number("gj", 0), line.number("bj", 0)),
            line.number("bpu", 0),
            rating_mva(line, "rate1"),
            rated_pu=(self._rated_pu, self._rated_pu),
            emergency_mva=emergency_mva(line, "rate"),
        )
        is_on = (
            line.code("stat", 1, range(3)) > 0 if is_switch else line.is_on
        )  # 2 is stuck closed.
        self._add(start, end, section, self._nodes.enter(line, is_on, start, end))

    def _two_windings(self, _: int, unit: Record) -> None:
        if not unit.bus("kbus", 0):
            start, end = self._ends_of(unit, "ibus", "jbus")
            section = self._transformers.two_windings(
                unit, [self._nodes.kv[k] for k in (start, end)]
            )
            self._add(start, end, section, self._nodes.enter(unit, unit.is_on, start, end))

    def _three_windings(self, _: int, unit: Record) -> None:
        if not unit.bus("kbus", 0):
            return
        nodes, ends = self._nodes, [self._nodes.at(unit, unit.bus(f"{k}bus")) for k in "ijk"]
        sections = self._transformers.three_windings(unit, [nodes.kv[k] for k in ends])
        wanted = closed_windings(unit)
        closed = [on and nodes.is_live(at) for on, at in zip(wanted, ends, strict=True)]
        nodes.enter(unit, any(wanted), *([] if any(closed) else ends))
        star = nodes.add_star()
        for at, section, is_closed in zip(ends, sections, closed, strict=True):
            self._add(at, star, section, is_closed)

    def _dc_line(self, read: Callable[[Record], list[Transfer]], _: int, line: Record) -> None:
        transfers, nodes = read(line), self._nodes
        buses = [bus for transfer in transfers for bus in transfer[:2]]
        is_live = nodes.enter(line, bool(transfers), *(nodes.at(line, bus) for bus in buses))
        nodes.state.free_mvar.update(buses)
        if not transfers:
            next(self._dc_rows)
        for from_bus, to_bus, sent_mw, received_mw, (least_mw, most_mw) in transfers:
            row, start, end = next(self._dc_rows), nodes.position[from_bus], nodes.position[to_bus]
            lost_mw, is_fixed = sent_mw - received_mw, least_mw == most_mw or sent_mw <= 0
            losses = (lost_mw, 0.0) if is_fixed else (0.0, lost_mw / sent_mw)
            if is_live:
                self._ends += [(start, -sent_mw), (end, received_mw)]
                self._dc_lines.append((row, start, end, least_mw, most_mw, *losses))

    def _facts_device(self, row: int, device: Record) -> None:
        nodes, name = self._nodes, quoted(device.text("name"))
        mode, at = device.code("mode", 1, range(9)), nodes.at(device, device.bus())
        nodes.state.free_mvar.add(device.bus())
        if not (mode and device.bus("jbus", 0)):
            if nodes.enter(device, mode > 0, at, modelled=False):
                nodes.note("shunt FACTS devices hold no voltage, and give no MVAr: {}", name)
        elif mode in _HOLDS_POWER:
            mw = device.number("pdes", 0)
            transfer = Transfer(device.bus(), device.bus("jbus"), mw, mw, (mw, mw))
            self._dc_line(lambda _: [transfer], row, device)
            nodes.note("series FACTS devices that hold their power are DC lines at PDES: {}", name)
        elif mode in (_BYPASSED, _FIXED_IMPEDANCE):
            start, end = self._ends_of(device, "ibus", "jbus")
            z = complex(device.number("set1", 0), device.number("set2", 0)) * (mode != _BYPASSED)
            self._add(start, end, FileSection(z), nodes.enter(device, True, start, end))
            nodes.note("series FACTS devices of a fixed impedance are branches: {}", name)
        else:
            raise device.fault(f"MODE {mode} holds a series voltage, which Tieline cannot model")
