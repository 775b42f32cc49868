"""The outages and the costs that the TSO's operator enters at run time."""

import hashlib
import logging
from dataclasses import replace

import numpy as np

from tieline.client import GridUnit, ListedOutage, UnitCost
from tieline.errors import InputError
from tieline.grid import Network, Outage, PiecewiseCost, TsoCase
from tieline.grid.case.outages import unknown_generator
from tieline.grid.time.windows import Calendar
from tieline_service.problems import RefusalError, found
from tieline_tso.store import TsoStore

log = logging.getLogger(__name__)


class Outages:
    """Those of the file and those that were posted. The same outage twice is one, with one id."""

    def __init__(self, filed: TsoCase, store: TsoStore) -> None:
        self._network, self._store = filed.network, store
        self.standing = {_id_of(outage): outage for outage in filed.config.outage}
        for outage_id, body in store.rows("SELECT id, body FROM outages ORDER BY rowid"):
            if body is None:
                self.standing.pop(outage_id, None)
            elif (outage := Outage.model_validate_json(body)).misfit(self._network):
                log.error("an outage no longer fits the file", extra={"outage": outage_id})
            else:
                self.standing[outage_id] = outage

    def listed(self) -> list[ListedOutage]:
        return [ListedOutage(id=key, **dict(outage)) for key, outage in self.standing.items()]

    def add(self, outage: Outage, calendar: Calendar) -> ListedOutage:
        if misfit := outage.misfit(self._network):
            raise InputError.at(None, *misfit)
        outage = outage.on(calendar)
        outage_id = _id_of(outage)
        self._store.write("REPLACE INTO outages VALUES (?, ?)", outage_id, outage.model_dump_json())
        self.standing = self.standing | {outage_id: outage}
        return ListedOutage(id=outage_id, **dict(outage))

    def withdraw(self, outage_id: str) -> None:
        found(self.standing.get(outage_id), "such outage")
        self._store.write("REPLACE INTO outages VALUES (?, NULL)", outage_id)
        self.standing = {key: outage for key, outage in self.standing.items() if key != outage_id}


def _id_of(outage: Outage) -> str:
    return f"outage-{hashlib.sha256(outage.model_dump_json().encode()).hexdigest()[:12]}"


class UnitCosts:
    """Rows count from 1."""

    def __init__(self, filed: TsoCase, store: TsoStore) -> None:
        self._filed, self._store = filed, store
        self._changed: dict[int, UnitCost] = {}
        for row, body in store.rows("SELECT generator, body FROM costs"):
            try:
                self._changed[row] = self._checked(row, UnitCost.model_validate_json(body))
            except (InputError, RefusalError) as error:
                log.error("a cost no longer fits the file", extra={"row": row, "cause": error})

    def network(self) -> Network:
        network = self._filed.network
        costs = network.generators.cost.copy()
        for row, given in self._changed.items():
            ends, prices = np.transpose(given.cost)
            mw = np.append(min(0.0, ends[0] - 1), ends)
            usd = np.cumsum(np.append(0.0, np.diff(mw) * prices))
            usd -= np.interp(0, mw, usd)
            costs[network.generator_index(row)] = PiecewiseCost(mw, usd)
        return replace(network, generators=replace(network.generators, cost=costs))

    def listed(self) -> dict[int, GridUnit]:
        network, listed = self.network(), {}
        units = network.generators
        for k, row in enumerate((units.row + 1).tolist()):
            curve = units.cost_curve(k, self._filed.config.thermal.cost_segments)
            listed[row] = GridUnit(
                row=row,
                bus=network.buses.number[units.bus[k]],
                p_min_mw=units.p_min_mw[k],
                p_max_mw=units.p_max_mw[k],
                cost=np.column_stack([curve.mw[1:], curve.usd_per_mwh.round(9)]).tolist(),
                cost_changed=row in self._changed,
            )
        return listed

    def put(self, row: int, cost: UnitCost) -> GridUnit:
        self._checked(row, cost)
        self._store.write("REPLACE INTO costs VALUES (?, ?)", row, cost.model_dump_json())
        self._changed[row] = cost
        return self.listed()[row]

    def reset(self, row: int) -> None:
        self._index(row)
        self._store.write("DELETE FROM costs WHERE generator = ?", row)
        self._changed.pop(row, None)

    def _index(self, row: int) -> int:
        if cause := unknown_generator(self._filed.network, row):
            raise RefusalError(404, cause)
        return self._filed.network.generator_index(row)

    def _checked(self, row: int, given: UnitCost) -> UnitCost:
        end_mw, most_mw = (
            given.cost[-1][0],
            self._filed.network.generators.p_max_mw[self._index(row)],
        )
        if end_mw < most_mw:
            raise InputError.at(None, "cost", f"ends at {end_mw:g} MW, below Pmax ({most_mw:g})")
        return given
