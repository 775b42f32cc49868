"""What the ports of an AC network are given, for a row of injections."""

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.limits import substation_pu


class Drives:
    """The injections' powers as they are, the source's voltage, and a gain for each stepped device.

    A gain is the device's admittance over that in the network's matrix, less 1. For a regulator it
    is that of one side of its winding.
    """

    def __init__(self, case: DsoCase, layout: Layout) -> None:
        unbalanced, self._layout, self.usual_pu = (
            case.network.unbalanced,
            layout,
            case.config.tie.voltage_pu,
        )
        self.stepped = unbalanced.steps if unbalanced else ()
        self.source, self.width = 2 * layout.places, 2 * layout.places + 1 + layout.stepped
        self._ends = np.reshape(
            [(s.least - s.position, s.most - s.position) for s in self.stepped], (-1, 2)
        ).T

    def of(self, injections: Floats) -> Floats:
        drives = np.empty((len(injections), self.width))
        drives[:, : self.source] = injections[:, : self.source]
        drives[:, self.source] = substation_pu(self.usual_pu, self._layout.tap_rise(injections))
        drives[:, self.source + 1 :] = self._gains(injections[:, self._layout.steps])
        return drives

    def slopes(self, injections: Floats) -> Floats:
        """Of the source's voltage and of the gains, each by its own injection."""
        moves = injections[:, self._layout.steps]
        below, above = ((moves + side).clip(*self._ends) for side in (-0.5, 0.5))
        gains = (self._gains(above) - self._gains(below)) / (above - below).clip(1e-9)
        return np.column_stack(
            [0.5 / substation_pu(self.usual_pu, self._layout.tap_rise(injections)), gains]
        )

    def changes(self, injections: Floats) -> Floats:
        """From those of no injection, to first order."""
        positions = np.column_stack(
            [self._layout.tap_rise(injections), injections[:, self._layout.steps]]
        )
        at_rest = self.slopes(np.zeros((1, self._layout.width)))
        return np.hstack([injections[:, : self.source], positions * at_rest])

    def _gains(self, moves: Floats) -> Floats:
        """`moves` are the steps from where the round starts."""
        gains = np.empty(moves.shape)
        for k, one in enumerate(self.stepped):
            ratio = np.interp(
                moves[:, k], np.arange(one.least, one.most + 1) - one.position, one.ratios
            )
            gains[:, k] = (1 / ratio if one.kind == "regulator" else ratio) - 1
        return gains
