"""Chooses whole steps for one feeder's regulators and capacitors, with its other controls fixed.

It goes by `step_effects`, the readings' change with each step, which hardly depends on the point.
"""

import numpy as np

from tieline.arrays import Bools, Floats
from tieline_dso.model.physics.ac.linearisation import Linearisation
from tieline_dso.model.physics.ac.network import TIE_READING
from tieline_dso.model.physics.ac.trust_region import TOLERANCE

_WHOLE = 1e-6
_NOTICEABLE = 1e-3  # of a reading, for one step
_ROOM = 0.55  # of a step. Rounding moves a regulator by half a one, and the rest is for errors.
_PASSES = 3


class Rounding:
    """Steps are by period and device, from where the round starts. `bounds` are of the controls."""

    def __init__(self, linearisation: Linearisation, bounds: tuple[Floats, Floats]) -> None:
        self._linearisation, self._network = linearisation, linearisation.network
        self._moves, effects = linearisation.moves, linearisation.network.step_effects
        self.keep_within(*bounds)
        self._moved = np.abs(effects).max(axis=0) > _NOTICEABLE
        self._effects = effects[:, self._moved]
        self.is_capacitor = self._network.is_capacitor
        # In Babai's order, those that move the most voltages are rounded first.
        voltages = effects[:, self._network.voltages]
        self._order = np.argsort(np.linalg.norm(voltages, axis=1), kind="stable")
        columns = np.vstack([voltages[self._order].T, _NOTICEABLE * np.eye(len(effects))])
        self._triangle = np.asarray(np.linalg.qr(columns, mode="r"))

    def keep_within(self, lower: Floats, upper: Floats) -> None:
        """Steps stay within these bounds of the controls."""
        up, down = self._moves.clip(0).T, self._moves.clip(max=0).T
        self._least, self._most = lower @ up + upper @ down, upper @ up + lower @ down

    def room(self) -> Floats:
        """By reading: how far rounding a regulator may move it."""
        regulators = np.abs(self._network.step_effects[~self.is_capacitor])
        room = _ROOM * regulators.max(axis=0, initial=0)
        room[: self._network.voltages.start] = 0
        return np.asarray(room)

    def steps_of(self, controls: Floats) -> Floats:
        return np.asarray(controls @ self._moves.T)

    def with_steps(self, controls: Floats, steps: Floats) -> Floats:
        return np.where(self._moves.any(axis=0), (steps @ self._moves).clip(0), controls)

    def columns_of(self, devices: Bools) -> Bools:
        """Which of the controls move these."""
        return np.asarray(self._moves[devices].any(axis=0))

    def is_whole(self, controls: Floats) -> bool:
        steps = self.steps_of(controls)
        return bool(np.abs(steps - steps.round()).max() < _WHOLE)

    def nearest(self, controls: Floats) -> Floats:
        """Babai's rounding: a regulator makes up for the rounding of those upstream."""
        wanted = self.steps_of(controls)[:, self._order]
        least, most, steps = self._least[:, self._order], self._most[:, self._order], wanted.copy()
        for k in reversed(range(len(self._order))):
            error = (steps - wanted)[:, k + 1 :] @ self._triangle[k, k + 1 :] / self._triangle[k, k]
            steps[:, k] = (wanted[:, k] - error).round().clip(least[:, k], most[:, k])
        return np.asarray(steps[:, self._order.argsort()])

    def safest(self, controls: Floats, movable: Bools) -> Floats:
        """The nearest steps, moved on one at a time for as long as that breaks the limits less."""
        steps = (
            self.steps_of(controls).round() if self.is_whole(controls) else self.nearest(controls)
        )
        steps = np.where(movable, steps, self.steps_of(controls).round())
        above, below = self._room_at(controls, steps)
        singles = np.vstack([np.eye(movable.size)[movable], -np.eye(movable.size)[movable]])
        shifts = singles @ self._effects
        for t in np.flatnonzero((np.minimum(above, below) < -TOLERANCE).any(axis=1)).tolist():
            while singles.size:
                broken = _broken(above[t] - shifts, below[t] + shifts)
                is_possible = (steps[t] + singles >= self._least[t]) & (
                    steps[t] + singles <= self._most[t]
                )
                best = np.where(is_possible.all(axis=1), broken, np.inf).argmin()
                if not (
                    is_possible[best].all()
                    and broken[best] < _broken(above[t], below[t]) - _NOTICEABLE
                ):
                    break
                steps[t] += singles[best]
                above[t], below[t] = above[t] - shifts[best], below[t] + shifts[best]
        return steps

    def laziest(
        self, controls: Floats, steps: Floats, movable: Bools, preferred: Floats | None = None
    ) -> Floats:
        """As near the preferred steps as the limits allow. By default, the last period's."""
        above, below = (room.clip(0) for room in self._room_at(controls, steps))
        if preferred is not None:
            lazy = self._towards(steps, np.where(movable, preferred, steps), above, below)
        else:
            lazy, last = steps.copy(), np.zeros((1, steps.shape[1]))
            for now in (slice(t, t + 1) for t in range(len(steps))):
                target = np.where(movable, last, steps[now])
                lazy[now] = last = self._towards(steps[now], target, above[now], below[now])
        if np.array_equal(lazy, steps):
            return steps
        # The effects are not exact, so the true flow has the last word.
        allowed = self._excess(controls, steps).clip(0) + TOLERANCE
        for _ in range(_PASSES):
            if not (
                is_worse := ~(self._excess(controls, lazy) <= allowed).all(axis=1, keepdims=True)
            ).any():
                return lazy
            lazy = lazy + is_worse * np.sign(steps - lazy)
        return np.where(is_worse, steps, lazy)

    def unambiguous(self, controls: Floats, steps: Floats) -> Floats:
        """With one regulator moved by a step, wherever that leaves the power flow one solution."""
        steps, regulators = steps.copy(), np.eye(len(self._effects))[~self.is_capacitor]
        is_ambiguous = self._linearisation.is_ambiguous(self.with_steps(controls, steps))
        for single in (*regulators, *-regulators):
            if is_ambiguous.any():
                moved = (steps + single).clip(self._least, self._most)
                helps = is_ambiguous & ~self._linearisation.is_ambiguous(
                    self.with_steps(controls, moved)
                )
                helps &= self._excess(controls, moved).max(axis=1) <= TOLERANCE
                steps[helps], is_ambiguous = moved[helps], is_ambiguous & ~helps
        return steps

    def nudged(self, controls: Floats, too_much_mw: Floats) -> Floats:
        """With one regulator moved by a step, wherever that brings the tie nearer to an order."""
        steps, regulators = (
            self.steps_of(controls).round(),
            np.eye(len(self._effects))[~self.is_capacitor],
        )
        tie_mw, best = self._tie_mw(controls, steps), steps.copy()
        # The devices have not made up for the miss, so they are at their ends on that side.
        left_mw, is_missed = np.abs(too_much_mw), np.abs(too_much_mw) > TOLERANCE
        for single in (*regulators, *-regulators) if is_missed.any() else ():
            moved = (steps + single).clip(self._least, self._most)
            remains_mw = np.sign(too_much_mw) * (
                too_much_mw + self._tie_mw(controls, moved) - tie_mw
            )
            harm = np.where(remains_mw > 0, remains_mw, -_WHOLE / (_WHOLE - remains_mw.clip(max=0)))
            is_better = (
                is_missed
                & (harm < left_mw)
                & (self._excess(controls, moved).max(axis=1) <= TOLERANCE)
            )
            best[is_better], left_mw = moved[is_better], np.where(is_better, harm, left_mw)
        return best

    def _towards(self, steps: Floats, target: Floats, above: Floats, below: Floats) -> Floats:
        """All the way if that keeps the limits, and else each device as far as it can go."""
        shift = (target - steps) @ self._effects
        if (fits := ((shift <= above + _WHOLE) & (-shift <= below + _WHOLE)).all(axis=1)).all():
            return np.broadcast_to(target, steps.shape)
        steps, above, below = steps.copy(), above.copy(), below.copy()
        for k in np.tile(self._order, _PASSES).tolist():
            if (way := np.sign(target - steps)[:, k, None]).any():
                effect = way * self._effects[k]
                room = np.where(effect > 0, above, below) / np.abs(effect).clip(_WHOLE)
                room[np.abs(effect) < _NOTICEABLE] = np.inf
                count = np.minimum(
                    np.floor(room.min(axis=1).clip(0)), np.abs(target - steps)[:, k]
                )[:, None]
                steps[:, [k]] += count * way
                above, below = above - count * effect, below + count * effect
        return np.where(np.reshape(fits, (-1, 1)), target, steps)

    def _readings(self, controls: Floats, steps: Floats) -> Floats:
        return self._linearisation.state(self.with_steps(controls, steps)).readings

    def _room_at(self, controls: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """How far each reading that steps move is from its upper limit, and from its lower one."""
        readings = np.nan_to_num(self._readings(controls, steps))
        return (self._network.upper - readings)[:, self._moved], (readings - self._network.lower)[
            :, self._moved
        ]

    def _excess(self, controls: Floats, steps: Floats) -> Floats:
        return self._network.excess(self._linearisation.state(self.with_steps(controls, steps)))

    def _tie_mw(self, controls: Floats, steps: Floats) -> Floats:
        return self._readings(controls, steps)[:, TIE_READING]


def _broken(above: Floats, below: Floats) -> Floats:
    """The worst excess over any limit, and a little of their sum."""
    excess = -np.minimum(above, below).clip(max=0)
    return np.asarray(excess.max(axis=-1, initial=0) + _NOTICEABLE * excess.sum(axis=-1))
