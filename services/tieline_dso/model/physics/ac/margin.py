"""The loss margin of an AC feeder. `physics/margin.py` has its formula."""

from typing import TYPE_CHECKING

import numpy as np

from tieline.arrays import Bools, Floats
from tieline_dso.model.devices.coupling import signs_of
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.physics.margin import LossMargin, SureImport

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram

# A device that takes 1 MW may also lower the losses, by up to this share of that MW.
_MARGINAL_LOSSES = 0.2
# A delivery searches anew, and may use this much more of the dearest control than the offer did.
_RESOLUTION_MW = 5e-5
# Between points at a limit, a delivery may have to shed a small part of the margin: up to this.
_SHED_SHARE = 0.02
_CENTRING_STEPS, _CHECKED_POINTS = 20, 32
# Where no device can take a surplus, each point's margin costs this much, in USD/MWh. At any nodal
# price above minus this, the TSO then orders the least losses that the offer has, and leaves none.
_DETERRENT_PRICE = 120.0
# A step of a regulator moves the loads that follow the voltage. That power costs this much, in
# USD/MWh, so that no order has regulators switch for its sake alone.
_SWITCHING_PRICE = 50.0


class AcLossMargin(LossMargin):
    """`points` has the controls of points that span the offer, and the base schedule is first.

    Controls `u` alone would lose about `u @ curvature @ u` MW.

    Every point is charged for the largest margin of any, at the highest price that a device asks
    for taking power. That errs on the high side by far. But a charge that is the same for all
    points changes no order, whereas each point's own would hold the TSO near the linearisation.
    """

    def __init__(self, feeder: "FeederProgram", points: Floats, curvature: Floats) -> None:
        base, price = points[0], feeder.surplus_price / (1 - _MARGINAL_LOSSES)
        # Reactive power takes up its own part of a surplus, for nothing.
        centre, surplus_mw = _largest_margin_mw(points * ~feeder.is_reactive, curvature)
        lower, upper = feeder.control_bounds()
        dearest_usd = np.abs(feeder.cost_slopes[(upper > lower).any(axis=0)]).max(initial=0.0)
        load = feeder.case.config.load
        charged = np.maximum(price, _SHED_SHARE * load.shed_cost * (load.shed_limit > 0))
        self._base, self._step_mw = base, _mw_a_step(feeder, base)
        self._switching_usd_per_mw = feeder.hours * _SWITCHING_PRICE
        resolution_mw = _RESOLUTION_MW + self._step_mw.sum(axis=1) / 2
        self._constant_usd = feeder.hours * charged * surplus_mw + resolution_mw * dearest_usd

        no_taker = np.zeros(len(base), bool)
        if feeder.is_coupled.any():
            sure = _sure_import(feeder, points, curvature, price)
            self.has_no_taker = no_taker = _has_no_taker(feeder, sure, base, curvature)
            intercept_mw = np.where(no_taker, np.inf, sure.intercept_mw)
            self.sure_import = sure._replace(intercept_mw=intercept_mw)
        self._deterrent_usd_per_mw = feeder.hours * _DETERRENT_PRICE * no_taker
        # The base is the likeliest order, and the centre is the nearest to all others.
        between = np.where(no_taker[:, None] & ~feeder.is_reactive, (base + centre) / 2, base)
        self._linearised = feeder.flow.rows(between)

    def usd(self, controls: Floats, tie_mw: Floats) -> Floats:
        margin_mw = (tie_mw - self._linearised.tie_mw(controls)).clip(0)
        usd = self._constant_usd + self._deterrent_usd_per_mw * margin_mw
        if self._step_mw.any():
            usd += self._switching_usd_per_mw * (np.abs(controls - self._base) * self._step_mw).sum(
                axis=-1
            )
        return np.asarray(usd)


def _mw_a_step(feeder: "FeederProgram", base: Floats) -> Floats:
    """By period and control: how far one step up or down moves the tie. Others have 0."""
    step_mw, columns = np.zeros(base.shape), np.flatnonzero(feeder.is_stepped)
    if columns.size:
        tie_mw = feeder.flow.truth(
            base + np.pad(np.eye(base.shape[1])[columns], ((1, 0), (0, 0)))[:, None]
        )[0]
        # At the end of its range a device moves only the other way.
        up_mw, down_mw = np.split(np.nan_to_num(np.abs(tie_mw[1:] - tie_mw[0])), 2)
        step_mw[:, columns] = np.tile(np.maximum(up_mw, down_mw), (2, 1)).T
    return step_mw


def _largest_margin_mw(points: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """In each period, a centre that makes the largest margin of any point small, and that margin.

    The centre moves towards the furthest point, by Badoiu and Clarkson's rule for enclosing balls.
    """
    centre, periods = points.mean(axis=0), np.arange(points.shape[1])
    bent = points @ curvature
    least_mw = np.full(periods.size, np.inf)
    for step in range(_CENTRING_STEPS):
        margins_mw = ((bent - centre @ curvature) * (points - centre)).sum(axis=2)
        least_mw = np.minimum(least_mw, margins_mw.max(axis=0))
        centre = centre + (points[margins_mw.argmax(axis=0), periods] - centre) / (step + 3)
    return centre, least_mw


def _sure_import(
    feeder: "FeederProgram", points: Floats, curvature: Floats, price: Floats
) -> SureImport:
    """The linearisation at the highest import that leaves the coupled devices at the base."""
    base = points[0]
    highest = _usable_throughout(feeder, points, _highest_import(feeder, base, price))
    at_zero, per_mw = _along_chords(feeder)
    reachable = [(coupling.takes, coupling.reachable_mw()) for coupling in feeder.couplings]
    end_mw = np.hstack([mw.most if takes > 0 else mw.least for takes, mw in reachable])
    base_mw = base @ feeder.coupled_slopes.T
    owns = 1.0 * (feeder.coupled_slopes != 0)  # by device and control
    moves = (end_mw - base_mw) @ owns * per_mw  # by period and control
    margins_mw = ((moves * (moves @ curvature)) @ owns.T).clip(0)

    linearised = feeder.flow.rows(highest)
    intercept_mw = linearised.tie_mw(np.where(feeder.is_coupled, at_zero, highest))
    slopes = -(linearised.supply * per_mw) @ owns.T
    base_tie_mw = feeder.flow.truth(base)[0]  # The base itself is always sure.
    intercept_mw = np.maximum(intercept_mw, base_tie_mw - (slopes * base_mw).sum(axis=1))
    # Devices that move the other way cancel some of that margin, which a reservoir must allow for.
    other_end_mw = np.hstack([mw.least if takes > 0 else mw.most for takes, mw in reachable])
    is_reservoir = signs_of(feeder.couplings) > 0
    for t, away in enumerate((other_end_mw - base_mw) @ owns * per_mw):
        cancelled_mw = -(owns * moves[t]) @ curvature @ (owns * away).T
        np.fill_diagonal(cancelled_mw, 0)
        margins_mw[t] = (margins_mw[t] - is_reservoir * cancelled_mw.clip(0).sum(axis=1)).clip(0)
    return SureImport(intercept_mw, slopes, margins_mw / np.abs(slopes).clip(0.1))


def _highest_import(feeder: "FeederProgram", base: Floats, price: Floats) -> Floats:
    """The controls at which the other devices take all that they can for at most this price."""
    free = feeder.anew(coupled=False, limited=False)
    free.hold(feeder.is_coupled, base)
    lower, upper = free.control_bounds()
    best, least_usd = base.copy(), np.full(len(base), np.inf)
    # Reactive power raises the losses towards both ends of its range.
    starts = [np.where(feeder.is_reactive, end, base) for end in (lower, upper)]
    for start in starts if (upper > lower)[:, feeder.is_reactive].any() else [base]:
        free.flow.start_from(start)
        if found := free.best_at(-price - 0.01, effort=Effort.ROUGH):
            controls, tie_mw = found.x[free.controls], found[free.tie_mw][:, 0]
            usd = controls @ feeder.cost_slopes - (price + 0.01) * feeder.hours * tie_mw
            best[usd < least_usd], least_usd = controls[usd < least_usd], np.minimum(usd, least_usd)
    is_higher = feeder.flow.truth(best)[0] > feeder.flow.truth(base)[0]
    return np.where(is_higher[:, None], best, base)


def _usable_throughout(feeder: "FeederProgram", points: Floats, highest: Floats) -> Floats:
    """With as much of its move of reactive power as the limits allow at the other points too.

    Power that is burnt at the base may break a limit once the coupled devices have moved.
    """
    unburnt = np.where(feeder.is_reactive, points[0], highest)
    some = points[:: 1 + len(points) // _CHECKED_POINTS]

    def keeps_limits(controls: Floats) -> Bools:
        return feeder.flow.truth(np.where(feeder.is_coupled, some, controls))[1]

    usable, matters = unburnt.copy(), keeps_limits(unburnt)
    for share in () if np.array_equal(unburnt, highest) else (0.3, 0.6, 1.0):
        burnt = unburnt + share * (highest - unburnt)
        holds = (keeps_limits(burnt) | ~matters).all(axis=0) & matters.any(axis=0)
        usable[holds] = burnt[holds]
    return usable


def _along_chords(feeder: "FeederProgram") -> tuple[Floats, Floats]:
    """Controls for any coupled powers, on the line between the two ends of each device's range.

    Returns the controls at 0 MW, by period, and how each changes with its own device's MW.
    """
    slopes, (lower, upper) = feeder.coupled_slopes, feeder.control_bounds()
    owns, signs = 1.0 * (slopes != 0), np.sign(slopes.sum(axis=0))
    low = np.where(signs > 0, lower, upper) * feeder.is_coupled
    way = signs * (upper - lower).clip(1e-9)  # A device with no range still gets a direction.
    per_mw = way * (1 / (way @ slopes.T) @ owns)
    return low - (low @ slopes.T) @ owns * per_mw, per_mw


def _has_no_taker(
    feeder: "FeederProgram", sure: SureImport, base: Floats, curvature: Floats
) -> Bools:
    """The periods in which only loads of fixed energy move, and the others lack room for them."""
    used = [coupling for coupling in feeder.couplings if coupling.devices]
    if not all(coupling.has_fixed_energy for coupling in used):
        return np.zeros(len(base), bool)
    lower, upper = feeder.control_bounds()
    span = (upper - lower) * feeder.is_coupled
    room_mw = sure.at(base @ feeder.coupled_slopes.T) - feeder.flow.truth(base)[0]
    return np.asarray(room_mw < ((span @ curvature) * span).sum(axis=1))
