"""The branches, switches and DC lines between a file's buses."""

from collections.abc import Callable
from itertools import count
from typing import TypeVar

import numpy as np

from tieline.arrays import Complexes
from tieline.grid.network.tables import Branches, DcLines, Injections, OpenBranches
from tieline.grid.problems import listed
from tieline.grid.readers.pandapower import elements, sections
from tieline.grid.readers.pandapower.nodes import Nodes
from tieline.grid.readers.pandapower.windings import windings
from tieline.grid.readers.section import FileSection, Placed, branch_table

Link = TypeVar("Link", bound=elements.LinkRow)
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}  # as a switch calls each table


class Links:
    """The rows are those of ``line``, ``trafo`` and ``impedance``, then the closed switches that
    have an impedance, and then three for each ``trafo3w`` in service.

    ``joined`` has the pairs of buses that the other closed switches join, and ``origins`` the
    table and the element of each row that is no switch.
    """

    def __init__(self, nodes: Nodes) -> None:
        tables, kv = nodes.tables, nodes.kv
        base, hertz = tables.setting("sn_mva", 1), tables.setting("f_hz", 50)
        self._nodes, self.base_mva, self._rows = nodes, base, count()
        self._closed: list[Placed] = []
        self._spare: list[tuple[Placed, Complexes]] = []  # with the shunts that closing it adds
        self._opened: list[str] = []
        self.origins: dict[int, tuple[str, elements.LinkRow]] = {}
        switches = [switch for switch, _ in nodes.at_buses("switch", elements.Switch)]
        self._open_ends = {(s.et, s.element, s.bus) for s in switches if not s.closed}

        for line in tables.rows("line", elements.LineRow):
            self._add("line", line, lambda u: sections.line_section(u, kv[u.from_bus], base, hertz))
        for unit in tables.rows("trafo", elements.Transformer):
            self._add_transformer("trafo", unit)
        for impedance in tables.rows("impedance", elements.ImpedanceRow):
            self._add("impedance", impedance, lambda u: sections.impedance_section(u, base))
        self.joined = self._close(switches)
        for three, star in nodes.stars:
            try:
                for unit in windings(three, star):
                    self._add_transformer("trafo3w", unit)
            except (ValueError, ArithmeticError) as error:
                nodes.problems.add(f"trafo3w {three.index}", str(error).partition("\n")[0])
        if self._opened:
            nodes.note(f"open branches are left out, but for any charging: {listed(self._opened)}")

    def branches(self) -> Branches:
        return branch_table(self._closed)

    def open_branches(self) -> OpenBranches:
        start, end = np.array([mva for _, mva in self._spare], complex).reshape(-1, 2).T
        table = branch_table([branch for branch, _ in self._spare])
        return OpenBranches(**vars(table), from_shunt_mva=start, to_shunt_mva=end)

    def dc_lines(self) -> tuple[Injections, DcLines]:
        """Their ends at the flows in the file, and their ranges in the direction of those flows."""
        nodes, ends, lines = self._nodes, [], []
        for row, line in enumerate(nodes.tables.rows("dcline", elements.DcLineRow)):
            buses = (line.from_bus, line.to_bus)[:: 1 if line.p_mw >= 0 else -1]
            if nodes.known("dcline", line, *buses) and all(map(nodes.is_live, buses)):
                start, end = (nodes.position[bus] for bus in buses)
                sent_mw, share = min(abs(line.p_mw), line.max_p_mw), line.loss_percent / 100
                ends += [(start, -sent_mw), (end, sent_mw * (1 - share) - line.loss_mw)]
                lines.append((row, start, end, 0.0, line.max_p_mw, line.loss_mw, share))
        return Injections.active(ends), DcLines.of(lines)

    def _add_transformer(self, table: str, unit: elements.Transformer) -> None:
        kv, base = self._nodes.kv, self.base_mva
        self._add(
            table,
            unit,
            lambda u: sections.transformer_section(u, kv[u.from_bus], kv[u.to_bus], base),
        )
        if unit.in_service and sections.tap_steps(unit) and not sections.tap_changer(unit):
            self._nodes.note("as in pandapower, a tap with no tap_changer_type stays neutral")

    def _add(self, table: str, link: Link, section_of: Callable[[Link], FileSection]) -> None:
        nodes, row, ends = self._nodes, next(self._rows), (link.from_bus, link.to_bus)
        in_service = nodes.known(table, link, *ends)
        if not nodes.position.keys() >= set(ends):
            return
        live = [nodes.is_live(bus) for bus in ends]
        # A line stays charged from its other end, but a transformer goes out with its bus.
        closed = [
            in_service
            and is_live
            and (_SWITCHED.get(table), link.index, bus) not in self._open_ends
            for bus, is_live in zip(ends, live, strict=True)
        ]
        if table != "line" and not all(live):
            closed = [False, False]
        try:
            section = section_of(link)
            shunts = np.multiply(section.shunts(*closed), self.base_mva)
        except (ValueError, ArithmeticError) as error:
            if in_service:
                nodes.problems.add(f"{table} {link.index}", str(error))
            return
        self.origins[row] = table, link
        branch = Placed(row, nodes.position[ends[0]], nodes.position[ends[1]], section)
        np.add.at(nodes.branch_shunt_mva, [branch.start, branch.end], shunts)
        if in_service and table == "impedance":
            if section.rating_mva < np.inf:
                nodes.note("as in pandapower, an impedance is rated at its sn_mva")
        elif in_service and "max_loading_percent" not in link.model_fields_set:
            nodes.note("branches without max_loading_percent may be loaded to 100%")
        if all(closed):
            self._closed.append(branch)
        else:
            added = np.multiply(section.shunts(True, True), self.base_mva) - shunts
            self._spare.append((branch, added))
            self._opened += [f"{table} {link.index}"] * in_service

    def _close(self, switches: list[elements.Switch]) -> list[tuple[int, int]]:
        nodes, joined = self._nodes, []
        for switch in switches:
            if switch.et != "b" or not nodes.known("switch", switch, switch.element):
                continue
            if switch.closed and nodes.is_live(switch.bus) and nodes.is_live(switch.element):
                ends = (nodes.position[switch.bus], nodes.position[switch.element])
                if switch.z_ohm:
                    section = sections.switch_section(switch, nodes.kv[switch.bus], self.base_mva)
                    self._closed.append(Placed(next(self._rows), *ends, section))
                else:
                    joined.append(ends)
        return joined
