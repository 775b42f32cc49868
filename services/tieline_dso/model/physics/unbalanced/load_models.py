"""OpenDSS's load models: a load's power over its nominal power, against its voltage.

Each is a quadratic in `v`, the voltage over the rated one, in each of four ranges. Outside
`v_min` to `v_max` a load becomes an impedance, which below `v_min` fades into the nominal one.
"""

from collections.abc import Sequence

import numpy as np

from tieline.arrays import Floats
from tieline.grid.network.unbalanced import Wiring

_COLLAPSED, _LOW, NORMAL, _HIGH = range(4)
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


def model_tables(wirings: Sequence[Wiring]) -> tuple[Floats, Floats, Floats, Floats]:
    """The last four fields of `Ports`, for a port with each of these wirings."""
    rated_pu = np.array([wiring.rated_pu for wiring in wirings])
    bounds = [(one.v_low, max(one.v_min, one.v_low), one.v_max, np.inf) for one in wirings]
    of_wiring = {
        one: _quadratics(one) / one.rated_pu ** np.array([2, 1, 0]) for one in set(wirings)
    }
    exponents = [one.terms if one.model == _EXPONENTIAL else (0.0, 0.0) for one in wirings]
    return (
        np.reshape(bounds, (-1, 4)) * rated_pu[:, None],
        np.reshape([of_wiring[wiring] for wiring in wirings], (-1, 4, 2, 3)),
        np.array(exponents, float).reshape(-1, 2),
        rated_pu,
    )


def is_constant(wiring: Wiring) -> bool:
    return wiring == Wiring(wiring.ports)


def jumps(wiring: Wiring) -> bool:
    return wiring.model in _JUMPING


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
    table[_COLLAPSED], table[NORMAL] = _Z, normal
    table[_LOW] = outside @ np.array([_Z, faded(1.0), faded(1 / (v_min or 1))])
    table[_HIGH] = outside @ np.outer([1, 1 / wiring.v_max, 1 / wiring.v_max**2], _Z)
    return table
