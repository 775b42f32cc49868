"""A PSS/E file's buses, with the loads, shunts and generators at them."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from tieline.grid.network.account import Ledger, Totals
from tieline.grid.network.solved import SolvedState
from tieline.grid.network.tables import Buses, Generators, Loads, Plate
from tieline.grid.network.topology import summed
from tieline.grid.problems import Problems, listed
from tieline.grid.readers.psse.records import TITLES, Record, Records

_LOAD_BUS, _SWING_BUS, _ISOLATED = 1, 3, 4
_NO_LIMIT_MW = 9999.0  # PSS/E's default
_STAR_LIMITS_PU = (0.5, 1.5)


class Nodes:
    """The buses are the file's, and then the star points that `add_star` has made."""

    def __init__(self, records: Records) -> None:
        self.records, self.problems, self.ledger = records, Problems(records.case.file), Ledger()
        self.base_mva = records.case.positive("sbase", 100)
        self.position: dict[int, int] = {}
        self.kv: list[float] = []
        self.types: list[int] = []
        self.stars: list[int] = []
        self.state = SolvedState({})
        self.in_file = Totals(0.0, 0.0)
        self.reference_pu: dict[int, float] = {}
        self.branch_shunt_mva: defaultdict[int, complex] = defaultdict(complex)
        self._shunt_mva: defaultdict[int, complex] = defaultdict(complex)
        self._limits_pu: list[tuple[float, float]] = []
        self._loads: list[tuple[int, int, int, str, float, float]] = []
        self._units: list[tuple[float, ...]] = []
        self._noted: defaultdict[str, list[object]] = defaultdict(list)
        self.each("bus", self._bus)
        if not self.problems.found and set(self.types) <= {_ISOLATED}:
            self.problems.add(None, "has no bus in service")
        self.problems.raise_any()
        self._last_number = max(self.position)
        self.each("load", self._load)
        self.each("fixshunt", self._fixed_shunt)
        self.each("generator", self._generator)

    def each(self, section: str, read: Callable[[int, Record], object]) -> None:
        """Read every record with its row, from 0, and go on after one that has a fault."""
        for row, record in enumerate(self.records[section]):
            with self.problems.collecting():
                read(row, record)

    def at(self, record: Record, bus: int) -> int:
        if bus not in self.position:
            raise record.fault(f"there is no bus {bus}")
        return self.position[bus]

    def enter(self, record: Record, in_service: bool, *at: int, modelled: bool = True) -> bool:
        """Count a record, and say whether it is in service and on no isolated bus."""
        is_live = all(map(self.is_live, at))
        title = TITLES[record.section]
        self.ledger.enter(title, in_service=in_service, modelled=is_live and modelled)
        if in_service and not is_live:
            self.note(
                "left out, since they are at isolated buses: {}", f"{title} on {record.place}"
            )
        return in_service and is_live

    def note(self, text: str, item: object) -> None:
        """Notes of the same text become one, which lists their items."""
        self._noted[text].append(item)

    @property
    def notes(self) -> list[str]:
        return [text.format(listed([*dict.fromkeys(items)])) for text, items in self._noted.items()]

    def is_live(self, at: int) -> bool:
        return self.types[at] != _ISOLATED

    def add_star(self) -> int:
        self.stars.append(self._last_number + len(self.stars) + 1)
        self._add_bus(self.stars[-1], 0.0, _LOAD_BUS, _STAR_LIMITS_PU)
        return len(self.kv) - 1

    def loaded(self) -> tuple[Buses, Loads]:
        """The buses with their loads and shunts. Call it once the branches have added theirs."""
        self.each("swshunt", self._switched_shunt)
        self.each("indmach", self._induction_machine)
        loads, count = Loads.of(self._loads), len(self.kv)
        shunt_mva, branch_shunt_mva = (
            np.array([by_bus[k] for k in range(count)], complex)
            for by_bus in (self._shunt_mva, self.branch_shunt_mva)
        )
        buses = Buses(
            np.array(list(self.position)),
            np.array(self.types) == _SWING_BUS,
            summed(loads.bus, loads.p_mw, count),
            summed(loads.bus, loads.q_mvar, count),
            shunt_mva.real,
            shunt_mva.imag,
            *np.array(self._limits_pu).T,
        )
        return buses.with_branch_shunts(branch_shunt_mva), loads

    def generators(self) -> tuple[Generators, tuple[Plate, ...]]:
        row, bus, p_mw, q_mvar, *limits = np.reshape(self._units, (-1, 8)).T
        rows, p_min_mw, p_max_mw, q_min_mvar, q_max_mvar = row.astype(np.int64), *limits
        units = Generators(
            *(rows, bus.astype(np.int64), p_mw, q_mvar),
            *(p_min_mw, p_max_mw, q_min_mvar, q_max_mvar),
            cost=np.full(len(rows), None),
            plate=np.arange(len(rows)),
        )
        size_mw = np.where(p_mw == 0, p_max_mw * (p_max_mw < _NO_LIMIT_MW), p_mw)
        names = (f"gen-{row + 1}" for row in rows.tolist())
        return units, tuple(map(Plate, names, size_mw.tolist()))

    def _add_bus(self, number: int, kv: float, kind: int, limits_pu: tuple[float, float]) -> None:
        self.position[number] = len(self.kv)
        self.kv.append(kv)
        self.types.append(kind)
        self._limits_pu.append(limits_pu)

    def _bus(self, _: int, bus: Record) -> None:
        number, kind = bus.bus(), bus.code("ide", 1, range(1, 5))
        if number in self.position:
            raise bus.fault(f"bus {number} appears twice")
        limits_pu = bus.number("nvlo", 0.9), bus.number("nvhi", 0) or 1.1
        if limits_pu[0] > limits_pu[1]:
            raise bus.fault(f"NVLO ({limits_pu[0]:g}) is above NVHI ({limits_pu[1]:g})")
        self._shunt_mva[len(self.kv)] += complex(bus.number("gl", 0), bus.number("bl", 0))
        magnitude_pu = bus.number("vm", 1)
        self.state.voltages[number] = magnitude_pu, bus.number("va", 0)
        if kind == _SWING_BUS and 0.5 < magnitude_pu < 1.5:
            self.reference_pu[number] = magnitude_pu
        self._add_bus(number, bus.number("baskv", 0), kind, limits_pu)
        self.enter(bus, kind != _ISOLATED)

    def _load(self, row: int, load: Record) -> None:
        """YQ is a susceptance, so it is negative where IQ and QL are positive."""
        number, at = load.bus(), self.at(load, load.bus())
        power, current, admittance, generated = (
            complex(load.number(p, 0), load.number(q, 0))
            for p, q in (("pl", "ql"), ("ip", "iq"), ("yp", "yq"), ("dgenp", "dgenq"))
        )
        generated *= load.whole("dgenm", 0) > 0
        mva = power + current + admittance.conjugate()
        self._count_load((mva - generated).real * load.is_on)
        if not self.enter(load, load.is_on, at):
            return
        area = load.whole("area", self.records["bus"][at].whole("area", 1))
        self._loads.append((at, number, row + 1, f"area-{area}", mva.real, mva.imag))
        if generated:
            self._loads.append((at, number, -1, "distributed", -generated.real, -generated.imag))
            self.note(
                "distributed generation is a negative load, of the class 'distributed', at bus {}",
                number,
            )
        if current or admittance:
            self.note("loads that depend on voltage draw their power at 1 pu, at bus {}", number)
            pu = self.state.voltages[number][0]
            less_mva = current * (1 - pu) + admittance.conjugate() * (1 - pu**2)
            self.state.extra_mva[number] = self.state.extra_mva.get(number, 0) + less_mva

    def _induction_machine(self, _: int, machine: Record) -> None:
        """A load of PSET. Its MVAr are those of its reactances at 1 pu, and so an estimate."""
        number, at, mw = machine.bus(), self.at(machine, machine.bus()), machine.number("pset")
        self._count_load(mw * machine.is_on)
        if not self.enter(machine, machine.is_on, at):
            return
        size_mva = machine.positive("mbase", self.base_mva)
        leakage_pu = sum(x for name in ("xa", "x1") if (x := machine.number(name, 0)) < 999)
        mvar = size_mva / machine.positive("xm", 2.5) + leakage_pu * mw**2 / size_mva
        self._loads.append((at, number, -1, "motor", mw, mvar))
        self.state.free_mvar.add(number)
        self.note(
            "induction machines are loads of the class 'motor', with no losses and with MVAr "
            "estimated from their reactances, at bus {}",
            number,
        )

    def _fixed_shunt(self, _: int, shunt: Record) -> None:
        if self.enter(shunt, shunt.is_on, at := self.at(shunt, shunt.bus())):
            self._shunt_mva[at] += complex(shunt.number("gl", 0), shunt.number("bl", 0))

    def _switched_shunt(self, _: int, shunt: Record) -> None:
        if self.enter(shunt, shunt.is_on, at := self.at(shunt, shunt.bus())):
            self._shunt_mva[at] += 1j * shunt.number("binit", 0)
            self.note("switched shunts stay at BINIT, at bus {}", shunt.bus())

    def _generator(self, row: int, unit: Record) -> None:
        number, at, mw = unit.bus(), self.at(unit, unit.bus()), unit.number("pg", 0)
        self.in_file = Totals(self.in_file.load_mw, self.in_file.generation_mw + mw * unit.is_on)
        runs = self.types[at] != _LOAD_BUS
        if not self.enter(unit, unit.is_on, at, modelled=runs):
            return
        if not runs:
            self.note("as in PSS/E, a generator at a bus of type 1 does not run: row {}", row + 1)
            return
        low, high = unit.limit("pb", -_NO_LIMIT_MW), unit.limit("pt", _NO_LIMIT_MW)
        if low <= -_NO_LIMIT_MW:
            low = min(mw, high, 0.0)
            self.note(
                "a generator without a PB takes no more power than it does now: row {}", row + 1
            )
        if low > high:
            raise unit.fault(f"PB ({low:g}) is above PT ({high:g})")
        reactive = unit.limit("qb", -_NO_LIMIT_MW), unit.limit("qt", _NO_LIMIT_MW)
        self._units.append((row, at, mw, unit.number("qg", 0), low, high, *reactive))
        holds_swing = self.types[at] == _SWING_BUS and unit.bus("ireg", 0) in (0, number)
        if holds_swing and 0.5 < unit.number("vs", 1) < 1.5:
            self.reference_pu[number] = unit.number("vs", 1)

    def _count_load(self, mw: float) -> None:
        self.in_file = Totals(self.in_file.load_mw + mw, self.in_file.generation_mw)
