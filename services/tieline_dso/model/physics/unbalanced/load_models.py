"""OpenDSS's load models: a load's power over its nominal power, against its voltage.

Each is a quadratic in `v`, the voltage over the rated one, in each of four ranges. Outside
`v_min` to `v_max` a load becomes an impedance, which below `v_min` fades into the nominal one.
"""

from collections.abc import Sequence

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.grid.network.unbalanced import Wiring

_COLLAPSED, _LOW, _NORMAL, _HIGH = range(4)
_Z, _I, _P = np.eye(3)  # shares of constant impedance, current and power
_EXPONENTIAL, _ZIP = 4, 8
# By model: the shares of the active and the reactive power, in the normal range and outside it.
_SHARES = {
    1: ((_P, _P), (_P, _P)),
    2: ((_Z, _Z), (_Z, _Z)),
    3: ((_P, _Z), (_P, _P)),
    4: ((_P, _P), (_P, _P)),
    5: ((_I, _I), (_I, _I)),
    6: ((_P, _P), (_P, _Z)),
    7: ((_P, _Z), (_P, _Z)),
}
_UNFADED, _JUMPING = (6, 7), (3, 4, 6)


class LoadModels:
    """Those of some ports. Arrays have the ports last, and a share has active power first."""

    def __init__(self, wirings: Sequence[Wiring]) -> None:
        self._rated_pu = np.array([wiring.rated_pu for wiring in wirings])
        bounds = [(one.v_low, max(one.v_min, one.v_low), one.v_max) for one in wirings]
        self._bounds_pu = np.reshape(bounds, (-1, 3)).T * self._rated_pu
        of_wiring = {wiring: _quadratics(wiring) for wiring in set(wirings)}
        table = np.reshape([of_wiring[wiring] for wiring in wirings], (-1, 4, 2, 3))
        self._table = table.reshape(-1, 2, 3).transpose(2, 1, 0).copy()
        self._exponential = np.flatnonzero([wiring.model == _EXPONENTIAL for wiring in wirings])
        self._exponents = np.reshape(
            [wirings[k].terms for k in self._exponential.tolist()], (-1, 2)
        ).T[:, None]
        self.have_jumps = any(wiring.model in _JUMPING for wiring in wirings)

    def ranges(self, voltage_pu: Floats) -> Ints:
        low, least, most = self._bounds_pu
        return np.asarray((voltage_pu > low) * 1 + (voltage_pu > least) + (voltage_pu > most))

    def quadratics(self, ranges: Ints) -> Floats:
        return np.asarray(self._table.take(4 * np.arange(self._rated_pu.size) + ranges, axis=2))

    def shares(self, voltage_pu: Floats, ranges: Ints, quadratics: Floats) -> Floats:
        v, (square, linear, constant) = voltage_pu / self._rated_pu, quadratics
        shares: Floats = (square * v + linear) * v + constant
        if (some := self._exponential).size:
            is_normal = ranges[:, some] == _NORMAL
            shares[:, :, some] *= np.where(is_normal, v[:, some] ** self._exponents, 1)
        return shares


def _quadratics(wiring: Wiring) -> Floats:
    """By range, and for active and reactive power: the factors of `v²`, `v` and 1."""
    normal, outside = (
        [np.reshape(wiring.terms, (2, 3))] * 2 if wiring.model == _ZIP else _SHARES[wiring.model]
    )
    v_low, v_min = 0.0 if wiring.model in _UNFADED else wiring.v_low, wiring.v_min

    def faded(current: float) -> Floats:
        """The current falls in a straight line, from this at `v_min` to the nominal impedance's."""
        slope = (current - v_low) / (v_min - v_low) if v_min > v_low else 1.0
        return np.array([slope, v_low * (1 - slope), 0])

    table = np.zeros((4, 2, 3))
    table[_COLLAPSED], table[_NORMAL] = _Z, normal
    table[_LOW] = outside @ np.array([_Z, faded(1.0), faded(1 / (v_min or 1))])
    table[_HIGH] = outside @ np.outer([1, 1 / wiring.v_max, 1 / wiring.v_max**2], _Z)
    return table
