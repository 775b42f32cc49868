"""Counts a pandapower file's elements, and finds the solution that it was saved with."""

from typing import Any

from tieline.grid.network.account import Ledger, Totals
from tieline.grid.network.solved import SolvedState, with_account
from tieline.grid.network.tables import Network
from tieline.grid.readers.pandapower.asymmetric import TABLES as ASYMMETRIC
from tieline.grid.readers.pandapower.tables import Tables

NOT_RUN = {"controller": "controller(s)", "protection": "protection device(s)"}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"l": "line", "t": "trafo"}
_NOT_ELEMENTS = ("poly_cost", "pwl_cost")
# The elements that give power, and those that draw it.
_SIGNS = {"gen": 1, "sgen": 1, "load": -1, "storage": -1}

Row = dict[str, Any]


def accounted(network: Network, tables: Tables) -> Network:
    """The tables have been checked, so their cells hold what they should."""
    names = [name for name in (*tables.asked, *NOT_RUN) if name not in _NOT_ELEMENTS]
    rows, ledger = {name: tables.records(name) for name in names}, Ledger()
    opened = {
        (_SWITCHED.get(switch["et"]), switch["element"])
        for switch in rows["switch"]
        if not switch.get("closed", True)
    }
    for name, found in rows.items():
        for row in found:
            buses = {int(row[key]) for key in _BUS_COLUMNS if key in row}
            is_on = row.get("in_service", True) and (name, row["index"]) not in opened
            is_live = name not in NOT_RUN and network.bus_positions.keys() >= buses
            ledger.enter(name, in_service=bool(is_on), modelled=is_live)
    return with_account(network, ledger.sections(), _totals(rows), _solution(rows, tables))


def _totals(rows: dict[str, list[Row]]) -> Totals:
    on = {
        name: [row for row in found if row.get("in_service", True)] for name, found in rows.items()
    }
    load_mw = sum(_power(row).real for row in on["load"])
    load_mw += sum(float(row.get("ps_mw", 0)) for row in (*on["ward"], *on["xward"]))
    for table, sign in ASYMMETRIC.items():
        for row in on[table]:
            load_mw += (
                sign
                * float(row.get("scaling", 1))
                * sum(float(row.get(f"p_{k}_mw", 0)) for k in "abc")
            )
    for motor in on["motor"]:
        share = float(motor.get("loading_percent", 100)) / float(
            motor.get("efficiency_percent", 100)
        )
        load_mw += float(motor["pn_mech_mw"]) * float(motor.get("scaling", 1)) * share
    return Totals(load_mw, sum(_power(row).real for row in (*on["gen"], *on["sgen"])))


def _solution(rows: dict[str, list[Row]], tables: Tables) -> SolvedState:
    """An optimal power flow, or a load that depends on voltage, leaves other powers than given."""
    state = SolvedState(tables.results("bus", "vm_pu", "va_degree"))
    for name, sign in _SIGNS.items():
        solved = tables.results(name, "p_mw", "q_mvar")
        for row in rows[name]:
            if row.get("in_service", True) and row["index"] in solved:
                bus, more_mva = int(row["bus"]), complex(*solved[row["index"]]) - _power(row)
                state.extra_mva[bus] = state.extra_mva.get(bus, 0) + sign * more_mva
    for row in (*rows["xward"], *rows["dcline"]):
        state.free_mvar |= {int(row[key]) for key in _BUS_COLUMNS if key in row}
    return state


def _power(row: Row) -> complex:
    mva = complex(float(row.get("p_mw", 0)), float(row.get("q_mvar", 0)))
    return mva * float(row.get("scaling", 1))
