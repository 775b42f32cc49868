"""Lines, transformers, capacitors, reactors and the source, by their primitive admittances."""

from itertools import count
from typing import Any

import numpy as np

from tieline.arrays import Complexes, Floats, Ints
from tieline.grid.network.tables import Branches, OpenBranches
from tieline.grid.network.unbalanced import GROUND, PHASES, Stepped
from tieline.grid.readers.opendss.circuit import Circuit, name_of
from tieline.grid.readers.opendss.engine import Record, phasors
from tieline.grid.readers.section import FileSection, Placed, branch_table

PASSIVE = ("line", "transformer", "autotrans", "reactor", "capacitor", "fault", "vsource")
_DEFAULT_AMPS = 400.0  # which the engine gives any line that has no rating


class Passive:
    """Adds them to the circuit. The rows are those of the lines, and then of the other branches."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._rows = circuit, count()
        self._closed: list[Placed] = []
        self._open: list[Placed] = []
        movable = not circuit.model["controls_are_off"]
        self._regulated = {
            control["transformer"].removeprefix("transformer."): int(control["tapwinding"]) - 1
            for control in circuit.of_kind("regcontrol")
            if movable and control["maxtapchange"]
        }
        for kind in PASSIVE:
            for element in circuit.model["elements"]:
                if element["kind"] == kind and (element["enabled"] or "closed" in element):
                    self._add(element, movable)

    def branches(self) -> Branches:
        return branch_table(self._closed)

    def open_branches(self) -> OpenBranches:
        none = np.zeros(len(self._open), complex)
        table = branch_table(self._open)
        return OpenBranches(**vars(table), from_shunt_mva=none, to_shunt_mva=none)

    def _add(self, element: Record, movable: bool) -> None:
        circuit, kind = self._circuit, element["kind"]
        if not circuit.kv.keys() >= set(element["buses"]):
            return  # It is disabled, and leads to a bus that nothing else has.
        closed = element | element.get("closed", {})
        terminals, y_pu = circuit.terminals(closed), self._per_unit(closed, closed["y"])
        keys: dict[str, Any] = {"rating_pu": self._ratings_pu(closed)}
        keys["separates"] = kind == "transformer"
        keys["may_ground"] = kind != "capacitor" and (kind != "line" or GROUND in closed["nodes"])
        if kind == "vsource":
            keys["emf_pu"] = self._emf_pu(element, y_pu)
        elif kind == "transformer" and element["name"] in self._regulated:
            keys["step"] = self._regulator(element)
        elif movable and "y_by_step" in element:
            keys["step"], y_pu = (
                self._capacitor(element),
                self._per_unit(element, element["y_by_step"][-1]),
            )
            closed = closed | {"open": [False] * len(terminals)}
        row = self._place(element, y_pu, float(keys["rating_pu"][: element["phases"]].sum()))
        circuit.assembly.add(name_of(element), terminals, y_pu, _paths(closed), row=row, **keys)
        if "closed" in element and element["enabled"]:  # It stays charged from its other end.
            y_pu, paths = self._per_unit(element, element["y"]), _paths(element)
            circuit.assembly.add(
                name_of(element), terminals, y_pu, paths, row=row, when_closed=False
            )

    def _place(self, element: Record, y_pu: Complexes, rating_mva: float) -> int:
        """A branch from its first bus to each other one. Returns the first row, or -1."""
        first, *others = (self._circuit.position[bus] for bus in dict.fromkeys(element["buses"]))
        impedance_pu = 1 / (len(PHASES) * y_pu[0, 0] or 1)
        section = FileSection(complex(impedance_pu), rating_mva=rating_mva)
        placed = [Placed(next(self._rows), first, other, section) for other in others]
        (self._open if "closed" in element else self._closed).extend(placed)
        return placed[0].row if placed else -1

    def _base_kv(self, element: Record) -> Floats:
        return np.array([self._circuit.kv[bus] for bus, _ in self._circuit.terminals(element)])

    def _per_unit(self, element: Record, siemens: list[float]) -> Complexes:
        kv = self._base_kv(element)
        return np.asarray(phasors(siemens).reshape(kv.size, kv.size).T * np.outer(kv, kv))

    def _emf_pu(self, source: Record, y_pu: Complexes) -> Complexes:
        """What lies between its terminals' voltages and those that would drive its currents."""
        kv, own = self._base_kv(source), slice(len(source["nodes"]) // 2)
        volts, amps = phasors(source["volts"]) / kv / 1e3, phasors(source["amps"]) * kv / 1e3
        emf_pu = np.zeros(kv.size, complex)
        emf_pu[own] = (volts[own] - np.linalg.solve(y_pu[own, own], amps[own])) / source["pu"]
        return emf_pu

    def _ratings_pu(self, element: Record) -> Floats:
        """A line's is for each conductor, and a transformer's for each phase of a winding."""
        kv = self._base_kv(element)
        amps = np.full((len(element["buses"]), kv.size // len(element["buses"])), np.inf)
        if element["kind"] == "line" and element["normamps"] > 0:
            is_rated = element["normamps"] != _DEFAULT_AMPS or "normamps" in element["given"]
            amps[:] = element["normamps"] if is_rated else np.inf
        elif element["kind"] == "transformer" and element["normhkva"] > 0:
            phases, windings = element["phases"], element["windings"]
            for of_winding, winding in zip(amps, windings, strict=True):
                kva = winding["kva"] * element["normhkva"] / windings[0]["kva"]
                of_winding[:phases] = kva / phases / winding["kv"] * (1 if phases == 1 else 3**0.5)
            is_overloaded = (np.abs(phasors(element["amps"])) > amps.ravel()).any()
            if is_overloaded and "normhkva" not in element["given"]:
                what = "overloaded at nominal load, and so left unrated unless NormHkVA is given"
                self._circuit.note(element, what)
                amps[:] = np.inf
        return np.asarray(amps.ravel() * kv / 1e3)

    def _regulator(self, transformer: Record) -> Ints:
        """The step that moves each of its conductors."""
        tapped = self._regulated[transformer["name"]]
        winding, steps = transformer["windings"][tapped], self._circuit.assembly.steps
        size = (winding["maxtap"] - winding["mintap"]) / winding["numtaps"]
        least, position, most = ((winding[key] - 1) / size for key in ("mintap", "tap", "maxtap"))
        if abs(position - round(position)) > 1e-3:
            self._circuit.note(transformer, "between two steps, and so moved to the nearer one")
        every = np.arange(np.ceil(least - 1e-6), np.floor(most + 1e-6) + 1).astype(int)
        ratios = tuple(((1 + size * every) / winding["tap"]).tolist())
        nearest = int(every[np.abs(every - position).argmin()])
        steps.append(Stepped(transformer["name"], "regulator", int(every[0]), nearest, ratios))
        of_winding = np.arange(len(transformer["windings"])) == tapped
        moved = of_winding.repeat(len(transformer["nodes"]) // of_winding.size)
        return np.where(moved, len(steps) - 1, -1)

    def _capacitor(self, bank: Record) -> int:
        by_step = np.array([phasors(y) for y in bank["y_by_step"]])
        ratios = np.abs(by_step[:, 0] / by_step[-1, 0])
        if not np.allclose(by_step, np.outer(ratios, by_step[-1]), rtol=1e-4, atol=0):
            self._circuit.refuse(
                bank, "has steps that are tuned differently; make each a capacitor"
            )
        steps, closed = self._circuit.assembly.steps, 0 if bank["open"][0] else sum(bank["states"])
        steps.append(Stepped(bank["name"], "capacitor", 0, closed, (0.0, *ratios.tolist())))
        return len(steps) - 1


def _paths(element: Record) -> Ints:
    """A transformer joins all its conductors, and anything else each wire's two ends."""
    each = np.arange(len(element["nodes"]))
    if element["kind"] in ("transformer", "autotrans"):
        joined = 0 * each
    else:
        joined = each % (each.size // len(element["buses"]))
    is_open = np.array(element["open"], bool)
    first_closed = [np.flatnonzero((joined == path) & ~is_open)[:1].sum() for path in joined]
    return np.where(is_open, each, first_closed)
