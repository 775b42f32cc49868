"""The reactive power of plants and batteries, within their apparent power."""

from collections.abc import Sequence

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, Renewable, Storage
from tieline.lp import Expression, Program, Solution, placement
from tieline_dso.model.devices.base import DeviceLimits, Output, ids_of, listed, reactive_at

# A rating is a polygon inside its circle. It has corners on both axes, so all of it can be used for
# either power alone, and between two corners it gives up 1.9%.
SIDES = 16
_NORMALS = (np.arange(SIDES // 2) + 0.5) * 2 * np.pi / SIDES  # Opposite sides share a row.


class Inverters:
    """`p_mw` is each device's output, which lies from `least_mw` to `most_mw`."""

    def __init__(
        self,
        program: Program,
        case: DsoCase,
        devices: Sequence[Renewable | Storage],
        p_mw: Expression,
        least_mw: Floats,
        most_mw: Floats,
    ) -> None:
        able = np.flatnonzero([device.q_max_mvar > 0 for device in devices])
        inverters = [devices[k] for k in able.tolist()]
        rating_mva = np.array([device.rating_mva or np.inf for device in inverters])
        q_max = np.minimum([device.q_max_mvar for device in inverters], rating_mva)
        self.q_mvar = program.variables(len(inverters), -q_max, q_max)
        self.injection = self.q_mvar @ reactive_at(case, inverters)
        self.output = Output("q_mvar", ids_of(inverters), self.q_mvar)
        self._places = {device.id: (k, q_max[k]) for k, device in enumerate(inverters)}

        which, normal = (
            np.repeat(np.arange(len(inverters)), _NORMALS.size),
            np.tile(_NORMALS, len(inverters)),
        )
        along, across, reach = np.cos(normal), np.sin(normal), rating_mva[which]
        reach = reach * np.cos(np.pi / SIDES)
        ends = [
            np.broadcast_to(mw, p_mw.shape)[:, able[which]] * along for mw in (least_mw, most_mw)
        ]
        # A side that the bounds keep out of reach is left out.
        lower = np.where(np.minimum(*ends) - across * q_max[which] < -reach, -reach, -np.inf)
        upper = np.where(np.maximum(*ends) + across * q_max[which] > reach, reach, np.inf)
        used = (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
        self.limits = None
        if used.any():
            value = p_mw @ placement(able[which[used]], len(devices)).T * along[used]
            value += self.q_mvar @ placement(which[used], len(inverters)).T * across[used]
            self.limits = DeviceLimits(value, lower[:, used], upper[:, used])

    def setpoints(self, solution: Solution) -> dict[str, list[float]]:
        """The MVAr of each device that has any, by its id."""
        q = solution[self.q_mvar].T
        return {der: listed(q[k], -most, most) for der, (k, most) in self._places.items()}
