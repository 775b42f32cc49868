"""Heat pumps whose store serves a demand for heat, and loses some of it."""

from dataclasses import replace

import numpy as np

from tieline.grid import DsoCase
from tieline.lp import Program, Solution
from tieline_dso.model.devices.base import Carried, Coupled, Devices, Output, active_at, ids_of
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.devices.reservoir import DemandSetpoints, Reservoirs, miss_cost


class ThermalBuffers(Devices):
    """Heat that full power from the round's start would not give is left unmet, and so is as much
    of the end target. The rest of both can be missed at a price.
    """

    table, group, state = "thermal_buffer", "thermal_buffers", "thermal_buffer_mwh"
    setpoints_model = DemandSetpoints
    carried = Carried("energy_mwh", "initial_mwh", "energy_mwh", lasts=True)

    def __init__(self, program: Program, case: DsoCase) -> None:
        buffers, hours = case.config.thermal_buffer, case.profiles.period_hours
        p_max_mw, cop, size_mwh, initial_mwh, loss = np.transpose(
            [
                (b.p_max_mw, b.cop, b.energy_mwh, b.initial_mwh, b.loss_share_per_hour)
                for b in buffers
            ]
        )
        demand_mwh = hours * np.transpose([b.demand_mw * case.profiles[b.profile] for b in buffers])
        demand_mwh, kept = demand_mwh.clip(0), (1 - loss) ** hours
        self._buffers, self._unmet_mwh = buffers, np.zeros(demand_mwh.shape)
        fullest_mwh = initial_mwh
        for t, needed_mwh in enumerate(demand_mwh):
            reached_mwh = kept * fullest_mwh + hours * cop * p_max_mw - needed_mwh
            self._unmet_mwh[t], fullest_mwh = (-reached_mwh).clip(0), reached_mwh.clip(0, size_mwh)
        least_mwh = np.zeros(demand_mwh.shape)
        least_mwh[-1] = np.minimum([buffer.target_mwh for buffer in buffers], fullest_mwh)
        drawn = self._drawn_mw = program.variables(len(buffers), 0, p_max_mw)
        bounds_mw = Range(np.zeros(drawn.shape), np.broadcast_to(p_max_mw, drawn.shape))
        self._stores = Reservoirs(
            bounds_mw,
            initial_mwh,
            hours * cop,
            least_mwh,
            size_mwh,
            kept,
            demand_mwh - self._unmet_mwh,
            missable_mwh=demand_mwh - self._unmet_mwh + least_mwh,
            miss_cost=np.array([miss_cost(case, buffer, 1 / buffer.cop) for buffer in buffers]),
        )

        self.controls, self.coupled = [drawn], Coupled(drawn, self._stores, ids_of(buffers))
        self.outputs = [Output("p_mw", ids_of(buffers), -drawn)]
        self.injection = -drawn @ active_at(case, buffers)

    @classmethod
    def is_needed(cls, case: DsoCase) -> bool:
        return bool(case.config.thermal_buffer)

    def setpoints(self, solution: Solution) -> dict[str, DemandSetpoints]:
        """A store serves its demand for as long as it has heat."""
        drawn_mw = solution[self._drawn_mw]
        stores = replace(self._stores, lower_mwh=np.zeros(drawn_mw.shape))
        missed_mwh = stores.missed_mwh(drawn_mw)
        held_mwh = stores.held_mwh(drawn_mw + missed_mwh / stores.mwh_per_mw)
        unmet_mwh = self._unmet_mwh + missed_mwh
        unmet_mwh[-1] += ([buffer.target_mwh for buffer in self._buffers] - held_mwh[-1]).clip(0)
        series = (drawn_mw.T, held_mwh.T, unmet_mwh.T)
        return {
            buffer.id: DemandSetpoints.of(mw, buffer.p_max_mw, mwh, buffer.energy_mwh, unmet_mwh)
            for buffer, mw, mwh, unmet_mwh in zip(self._buffers, *series, strict=True)
        }
