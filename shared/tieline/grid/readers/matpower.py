"""MATPOWER case files, versions 1 and 2."""

from pathlib import Path

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid.network.account import SectionCount, Totals
from tieline.grid.network.costs import Cost, PiecewiseCost, PolynomialCost
from tieline.grid.network.rotation import from_references
from tieline.grid.network.solved import SolvedState, with_account
from tieline.grid.network.tables import (
    Branches,
    Buses,
    DcLines,
    Generators,
    Injections,
    Loads,
    Network,
    OpenBranches,
    Plate,
)
from tieline.grid.network.topology import without_isolated
from tieline.grid.problems import MAX_LISTED, Problems, listed
from tieline.grid.readers.matlab import Script
from tieline.grid.readers.text import read_text

MAX_MB = 100
_LARGEST = 1e15
_SOLUTION = slice(7, 9)  # Vm and Va of a bus
_GEN_COLUMNS, _RAMPS = 21, slice(16, 19)  # in version 2


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in the order in which they return it.
_CONSTANTS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
# The columns that are read, by the names in MATPOWER's manual. "-" is a column that is not.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area - Va - - Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg - status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status Pf - - - - - Pmin Pmax - - - - loss0 loss1",
    "gencost": "model - - n",
}
_MAY_BE_INFINITE = ("Vmax", "Qmax", "Qmin", "Pmax", "Pmin", "rateA", "rateB", "rateC")
_DESCRIPTIVE = ("version", "areas", "bus_name", "gentype", "genfuel")


def read_matpower(path: Path) -> Network:
    """Read a ``.m`` file, with any unit conversions that follow its tables."""
    text = read_text(path, MAX_MB).content
    return _Case(path, Script(path, text, ("baseMVA", *_COLUMNS), _CONSTANTS)).network()


class _Case:
    """Checks a script's tables and turns them into a network."""

    def __init__(self, path: Path, script: Script) -> None:
        self.script = script
        self.problems = Problems(path)
        self.notes: list[str] = []
        self.base_mva = self._base_mva()
        self.tables = {name: self._table(name) for name in _COLUMNS}
        self.problems.raise_any()
        solution = self.tables["bus"][:, _SOLUTION].tolist()  # before `_columns` clears the angles
        self.columns = {name: self._columns(name) for name in _COLUMNS}
        self.numbers = self.columns["bus"]["bus_i"]
        self.voltages = {
            int(n): (vm, va) for n, (vm, va) in zip(self.numbers, solution, strict=True)
        }

    def network(self) -> Network:
        buses, (branches, open_branches) = self._buses(), self._branches()
        parts = (buses, branches, self._generators())
        dc_line_ends, dc_lines = self._dc_lines()
        self.problems.raise_any()
        if unused := sorted(self.script.fields.keys() - {"baseMVA", *_COLUMNS, *_DESCRIPTIVE}):
            self.notes.append(f"these fields are not used: {listed(unused)}")
        network = Network(
            self.base_mva,
            *parts,
            dc_line_ends=dc_line_ends,
            generator_rows=len(self.tables["gen"]),
            notes=tuple(self.notes),
            open_branches=open_branches,
            loads=self._loads(buses),
            dc_lines=dc_lines,
            plates=self._plates(),
            reference_pu=self._reference_pu(buses),
        )
        bus = self.columns["bus"]
        angles = zip(
            buses.number[buses.is_reference].tolist(), bus["Va"][buses.is_reference], strict=True
        )
        network = self._accounted(without_isolated(network, bus["type"] == 4))
        return from_references(network, dict(angles))

    def _accounted(self, network: Network) -> Network:
        bus, gen, line = (self.columns[table] for table in ("bus", "gen", "dcline"))
        modelled = {"bus": network.buses, "gen": network.generators, "branch": network.branches}
        sections = []
        for table, read in (modelled | {"dcline": network.dc_lines}).items():
            on = bus["type"] != 4 if table == "bus" else self.columns[table]["status"] > 0
            sections.append(SectionCount(table, len(on), int(on.sum()), len(read)))
        in_file = Totals(float(bus["Pd"].sum()), float(gen["Pg"][gen["status"] > 0].sum()))
        converters = {int(number) for number in (*line["fbus"], *line["tbus"])}
        return with_account(network, sections, in_file, SolvedState(self.voltages, {}, converters))

    def _base_mva(self) -> float:
        value = self.script.fields.get("baseMVA")
        if value is None or value.size != 1 or not 1 / _LARGEST < value.item() < _LARGEST:
            self.problems.add("mpc.baseMVA", "is missing, or is not one positive number")
            return 1.0
        return float(value.item())

    def _table(self, name: str) -> Floats:
        table, width = self.script.fields.get(name), len(_COLUMNS[name].split())
        if table is None and (name in ("bus", "branch") or name in self.script.fields):
            self.problems.add(f"mpc.{name}", "the table is missing; is this a MATPOWER case?")
        elif table is not None and table.size:
            if table.shape[1] < width:
                cause = f"has {table.shape[1]} columns, but needs at least {width}"
                self.problems.add(self.script.place(name, 0), cause)
            return table.astype(float)
        elif name == "bus":
            self.problems.add("mpc.bus", "the table is empty")
        return np.zeros((0, width))

    def _columns(self, table: str) -> dict[str, Floats]:
        columns = dict(zip(_COLUMNS[table].split(), self.tables[table].T, strict=False))
        columns.pop("-", None)
        for name, values in columns.items():
            if name == "Va":  # Only that of a reference bus is used.
                values[columns["type"] != 3] = 0.0
            elif name in ("area", "Vg", "rateB", "rateC"):  # A file need not give them.
                values[~np.isfinite(values)] = 0.0
            bad = np.isnan(values) if name in _MAY_BE_INFINITE else ~(np.abs(values) < _LARGEST)
            self._refuse(table, bad, name + " cannot be {:g}", values)
            values[bad] = 1.0
        return columns

    def _refuse(self, table: str, bad: Bools, cause: str, values: Floats) -> None:
        for row in np.flatnonzero(bad)[: MAX_LISTED + 1].tolist():
            self.problems.add(self.script.place(table, row), cause.format(values[row]))

    def _positions(self, table: str, column: str) -> Ints:
        wanted, order = self.columns[table][column], np.argsort(self.numbers)
        found = order[np.searchsorted(self.numbers[order], wanted).clip(max=len(order) - 1)]
        self._refuse(table, self.numbers[found] != wanted, "there is no bus {:.15g}", wanted)
        return np.asarray(found, dtype=np.int64)

    def _in_service(self, table: str, what: str) -> Bools:
        on = self.columns[table]["status"] > 0
        if not on.all():
            self.notes.append(f"{np.sum(~on)} {what} out of service, and left out")
        return on

    def _buses(self) -> Buses:
        bus, numbers = self.columns["bus"], self.numbers
        repeated = np.ones(len(numbers), dtype=bool)
        repeated[np.unique(numbers, return_index=True)[1]] = False
        self._refuse("bus", repeated, "bus {:.15g} appears twice", numbers)
        self._refuse("bus", (numbers < 0) | (numbers % 1 > 0), "{:g} is no bus number", numbers)
        kind = bus["type"]
        self._refuse("bus", ~np.isin(kind, (1, 2, 3, 4)), "type is {:g}, not 1 to 4", kind)
        self._refuse("bus", bus["Vmin"] > bus["Vmax"], "Vmin ({:g}) is above Vmax", bus["Vmin"])
        if np.all(kind == 4):
            self.problems.add("mpc.bus", "every bus is isolated (type 4)")
        return Buses(
            number=numbers.astype(np.int64),
            is_reference=kind == 3,
            load_mw=bus["Pd"],
            load_mvar=bus["Qd"],
            shunt_mw=bus["Gs"],
            shunt_mvar=bus["Bs"],
            v_min_pu=bus["Vmin"],
            v_max_pu=bus["Vmax"],
        )

    def _loads(self, buses: Buses) -> Loads:
        """One for each bus that has any, with its area for a class."""
        areas = np.array(
            [f"area-{area:.15g}" for area in self.columns["bus"]["area"].tolist()], object
        )
        places = np.arange(len(buses)), buses.number, buses.number
        every = Loads(*places, areas, buses.load_mw, buses.load_mvar)
        return every.take((every.p_mw != 0) | (every.q_mvar != 0))

    def _plates(self) -> tuple[Plate, ...]:
        gen = self.columns["gen"]
        size_mw = np.where(gen["Pg"] == 0, np.nan_to_num(gen["Pmax"], posinf=0), gen["Pg"])
        return tuple(Plate(f"gen-{row}", mw) for row, mw in enumerate(size_mw.tolist(), 1))

    def _reference_pu(self, buses: Buses) -> dict[int, float]:
        gen = self.columns["gen"]
        holds = np.isin(gen["bus"], buses.number[buses.is_reference])
        holds &= (gen["status"] > 0) & (gen["Vg"] > 0.5) & (gen["Vg"] < 1.5)
        return {int(bus): pu for bus, pu in np.c_[gen["bus"], gen["Vg"]][holds][::-1].tolist()}

    def _is_version_1(self) -> bool:
        """As MATPOWER's ``loadcase`` tells it."""
        script = self.script
        if (number := script.fields.get("version")) is not None:
            return np.array_equal(number, [[1]])
        if "version" in script.texts:
            return script.texts["version"] == "1"
        return not script.returns_struct or self.tables["gen"].shape[1] < _GEN_COLUMNS

    def _branches(self) -> tuple[Branches, OpenBranches]:
        branch, table = self.columns["branch"], self.tables["branch"]
        on = self._in_service("branch", "branch(es) are")
        loop = on & (branch["fbus"] == branch["tbus"])
        self._refuse("branch", loop, "joins bus {:.15g} to itself", branch["fbus"])
        for name in ("rateA", "ratio"):
            self._refuse("branch", on & (branch[name] < 0), name + " cannot be {:g}", branch[name])
        # Version 1 has no angle limits, and a solved case of that version has flows in their place.
        has_angles = table.shape[1] >= 13 and not self._is_version_1()
        if table.shape[1] >= 13 and not has_angles and np.any(np.abs(table[:, 11:13]) % 360):
            self.notes.append("the file is of version 1, so its branches have no angle limits")
        low, high = table[:, 11:13].T if has_angles else np.zeros((2, len(table)))
        self._refuse("branch", on & ~(low <= high), "angmin ({:g}) is not at most angmax", low)
        free = (low == 0) & (high == 0)
        every = Branches(
            from_bus=self._positions("branch", "fbus"),
            to_bus=self._positions("branch", "tbus"),
            r_pu=branch["r"],
            x_pu=branch["x"],
            charging_pu=branch["b"],
            rating_mva=np.where(branch["rateA"] == 0, np.inf, branch["rateA"]),
            emergency_mva=np.where(branch["rateC"] > 0, branch["rateC"], branch["rateB"]).clip(0),
            tap=np.where(branch["ratio"] == 0, 1.0, branch["ratio"]),
            shift_deg=branch["angle"],
            angle_min_deg=np.where(free | (low <= -360), -np.inf, low),
            angle_max_deg=np.where(free | (high >= 360), np.inf, high),
        )
        sound = (every.from_bus != every.to_bus) & (every.rating_mva > 0) & (every.tap > 0)
        none = np.zeros(len(on), complex)
        spare = OpenBranches(**vars(every), from_shunt_mva=none, to_shunt_mva=none)
        return every.take(on), spare.take(~on & sound & (low <= high))

    def _generators(self) -> Generators:
        gen = self.columns["gen"]
        on = self._in_service("gen", "generator(s) are")
        crossed = on & (gen["Pmin"] > gen["Pmax"])
        self._refuse("gen", crossed, "Pmin ({:g}) is above Pmax", gen["Pmin"])
        if not self._is_version_1() and self.tables["gen"][on, _RAMPS].any():
            self.notes.append(
                "the generators' ramp rates are not used; set ramps in the operator's file"
            )
        costs = np.full(len(on), None, dtype=object)
        rows = len(self.tables["gencost"])
        if rows not in (0, len(on), 2 * len(on)):
            self.problems.add("mpc.gencost", f"has {rows} rows for {len(on)} generators")
        elif rows:
            costs[on] = [self._cost(row) for row in np.flatnonzero(on).tolist()]
            if rows > len(on):
                self.notes.append("the costs of reactive power are not used")
            if self.tables["gencost"][:, 1:3].any():
                self.notes.append("start-up and shut-down costs are not used: units stay on")
        return Generators(
            row=np.arange(len(on)),
            bus=self._positions("gen", "bus"),
            p_mw=gen["Pg"],
            q_mvar=gen["Qg"],
            p_min_mw=gen["Pmin"],
            p_max_mw=gen["Pmax"],
            q_min_mvar=gen["Qmin"],
            q_max_mvar=gen["Qmax"],
            cost=costs,
            plate=np.arange(len(on)),
        ).take(on)

    def _cost(self, row: int) -> Cost | None:
        model, _, _, count = self.tables["gencost"][row, :4]
        length = int(count) * (2 if model == 1 else 1)
        values = self.tables["gencost"][row, 4:][:length]
        if model not in (1, 2):
            cause = f"the model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)"
        elif count % 1 or len(values) != length:
            cause = f"n is {count:g}, which does not fit the row's length"
        elif not np.all(np.abs(values) < _LARGEST):
            cause = "the cost is not finite"
        elif model == 2:
            return PolynomialCost(values)
        elif count < 2 or np.any(np.diff(values[0::2]) <= 0):
            cause = "a piecewise-linear cost needs two or more points of rising output"
        else:
            return PiecewiseCost(values[0::2], values[1::2])
        self.problems.add(self.script.place("gencost", row), cause)
        return None

    def _dc_lines(self) -> tuple[Injections, DcLines]:
        line = self.columns["dcline"]
        on = self._in_service("dcline", "DC line(s) are")
        start, end = self._positions("dcline", "fbus"), self._positions("dcline", "tbus")
        self._refuse(
            "dcline", on & (line["Pmin"] > line["Pmax"]), "Pmin ({:g}) is above Pmax", line["Pmin"]
        )
        isolated = self.columns["bus"]["type"] == 4
        if (dead := on & (isolated[start] | isolated[end])).any():
            self.notes.append(f"{dead.sum()} DC line(s) end at an isolated bus, and are left out")
        on, sent_mw = on & ~dead, line["Pf"].clip(line["Pmin"], line["Pmax"])
        if moved := np.sum(on & (sent_mw != line["Pf"])):
            self.notes.append(
                f"{moved} DC line(s) have a flow outside their limits, and take the nearest"
            )
        ends = Injections(
            bus=np.r_[start, end],
            p_mw=np.r_[-sent_mw, sent_mw - line["loss0"] - line["loss1"] * sent_mw],
            q_mvar=np.zeros(2 * len(on)),
        )
        terms = (line[name] for name in ("Pmin", "Pmax", "loss0", "loss1"))
        lines = DcLines(np.arange(len(on)), start, end, *terms)
        return ends.take(np.r_[on, on]), lines.take(on)
