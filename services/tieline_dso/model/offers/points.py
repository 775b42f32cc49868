"""Operating points that span what a feeder can do in each period on its own.

Searches find the vertices: the best point in each of some directions of the prices. Crosses and
blends of those fill in between, for one power flow each. Of all these candidates, a few are kept
that leave the least regret: what the best candidate would gain over the best of them.
"""

from itertools import cycle

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.protocol import Call
from tieline_dso.model.devices.coupling import Fleet, Range
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job, seconds_left
from tieline_dso.model.offers.directions import draw_directions
from tieline_dso.model.offers.scenarios import emergency_price, expected_prices, is_large
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.physics.margin import LossMargin
from tieline_dso.model.physics.polytope import OperatingPoints

_SEARCHES_PER_DEVICE, _MOST_SEARCHES, _LEVELS = 4, 24, 4
_CROSSES, _BLENDS = 320, 120
_BESIDE_GRID = 14  # of the points that are kept, where most lie on a grid
_MOST_IF_LARGE = 20  # points that are kept; the first stands in for the rest
_SPIKE = 250.0  # USD/MWh: above any device's price, and below that of shedding
_LEAST_GAIN, _MOST_REGRET = 2e-3, 1e4  # in MW: summed over the directions, and in any one
_SEED = 0  # so that the same call always gets the same offer

Prices = tuple[Floats, Floats]  # by period: on the tie, and the coupled devices' shadow prices


class PointSpace:
    """The feeder in each period on its own, with its coupled devices moving as the fleet's do."""

    def __init__(self, feeder: FeederProgram, fleet: Fleet, call: Call) -> None:
        feeder.flow.rest()
        self._feeder = free = feeder.anew(coupled=False)
        reachable = zip(*(coupling.reachable_mw() for coupling in fleet.couplings), strict=True)
        self._reachable_mw = Range(*map(np.hstack, reachable))
        self._power_mw = free.program.variables(len(fleet.participation), *self._reachable_mw)
        free.program.require("fleet", free.coupled_mw - fleet.real_mw(self._power_mw), 0, 0)
        self._members = fleet.participation > 0
        # Each device's power is `slopes @ controls - offset_mw`.
        self._slopes, self._offset_mw = (
            self._members @ free.coupled_slopes,
            fleet.offset_mw @ self._members.T,
        )
        self._rng, self._expected = np.random.default_rng(_SEED), expected_prices(call)
        self._directions = draw_directions(feeder, fleet, self._expected, self._rng)
        self._thinning = 4 if is_large(feeder) else 1

    def vertices(self, job: Job, start: Floats) -> OperatingPoints | None:
        """The first four are from `_extremes`. None if some period has no point at all."""
        feeder, found = self._feeder, []
        # Where losses pay, each end of the reactive power's range has an optimum of its own.
        burning = cycle(
            [np.where(feeder.is_reactive, end, start) for end in feeder.control_bounds()]
        )
        for price, shadow in [*self._extremes(), *self._worth_searching()]:
            seconds_left(job.deadline)
            paid = feeder.tie_mw * price[:, None], self._power_mw * shadow
            feeder.program.minimise(feeder.objective_usd, *(usd * feeder.hours for usd in paid))
            feeder.flow.start_from(np.where(price[:, None] < 0, next(burning), start))
            if best := feeder.flow.solve(Effort.ROUGH):
                found.append(
                    (best.x[feeder.controls], best[feeder.tie_mw][:, 0], best[self._power_mw])
                )
            elif not found:
                return None
        return OperatingPoints(*map(np.array, zip(*found, strict=True)))

    def most_useful(
        self, points: OperatingPoints, base: Floats, margin: LossMargin, count: int, first: int
    ) -> OperatingPoints:
        """For each period the `first` points, and then those of least regret, `count` in all."""
        feeder, weight = self._feeder, self._directions.weight
        feeder.flow.rest()
        most = count if self._thinning == 1 else min(count, _MOST_IF_LARGE)
        has_no_taker = np.broadcast_to(margin.has_no_taker, feeder.program.periods)
        grid = self._grid(points, count - _BESIDE_GRID if has_no_taker.any() else 0)
        controls = np.concatenate([grid, self._crosses(points), self._blends(points)])
        on_grid = len(points.controls) + np.arange(len(grid))
        coupled_mw = controls @ self._slopes.T - self._offset_mw
        controls, tie_mw, usable = self._with_least_switching(controls, base)
        usable = np.vstack([np.ones(points.tie_mw.shape, bool), usable])
        points = points.joined(OperatingPoints(controls, tie_mw, coupled_mw))
        usd = margin.cost_bound_usd(feeder, points.controls, points.tie_mw)
        chosen = []
        for t in range(feeder.program.periods):
            value = self._value(points, np.where(usable[:, t], usd[:, t], np.inf), t)
            fixed = [*range(first), *on_grid[usable[on_grid, t] & has_no_taker[t]].tolist()]
            kept = _least_regret(value * weight[:, t], fixed, most)
            chosen.append(np.pad(kept, (0, count - len(kept))))
        places = np.transpose(chosen), np.arange(feeder.program.periods)
        return OperatingPoints(*(part[places] for part in points))

    def _value(self, points: OperatingPoints, cost_usd: Floats, t: int) -> Floats:
        """USD an hour in one period, by point and direction."""
        prices, shadows, _ = self._directions
        paid = (
            np.outer(points.tie_mw[:, t], prices[:, t]) + points.coupled_mw[:, t] @ shadows[:, t].T
        )
        return np.asarray(paid + cost_usd[:, None] / self._feeder.hours)

    def _reduced_costs(self, t: int) -> Floats:
        """USD an hour in one period without the network, by direction and control."""
        feeder, (prices, shadows, _) = self._feeder, self._directions
        usd = feeder.cost_slopes / feeder.hours - np.outer(prices[:, t], feeder.supply)
        return np.asarray(usd + shadows[:, t] @ self._slopes)

    def _extremes(self) -> list[Prices]:
        """Prices on the tie from emergency to glut, with all coupled devices free, on or off."""
        feeder, usual = self._feeder, self._expected
        emergency, spike = np.full((2, usual.size), [[emergency_price(feeder, usual)], [_SPIKE]])
        glut, on = -1.3 * feeder.surplus_price - 20, -_SPIKE * np.sign(self._slopes @ feeder.supply)
        free = [(price, 0 * on) for price in (emergency, -emergency, spike, glut)]
        forced = [(glut, 2 * on), (spike, -2 * on), (usual, on), (usual, -on)]
        # Between two of the other devices' prices, each of those is at one end of its range.
        others = ~feeder.is_coupled & ~feeder.is_shedding & (np.abs(feeder.supply) > 0.1)
        steps = np.unique(feeder.cost_slopes[others] / feeder.supply[others] / feeder.hours)
        levels = (steps[1:] + steps[:-1]) / 2
        levels = levels[np.linspace(0, levels.size - 1, min(levels.size, _LEVELS)).astype(int)]
        between = [(np.full(usual.size, level), 0 * on) for level in levels]
        return free if self._thinning > 1 else free + forced * bool(on.size) + between

    def _worth_searching(self) -> list[Prices]:
        """Directions whose best points would differ most without the network.

        Its limits can hold a device back, so one that is at an end of its range is pushed on.
        """
        feeder, (prices, shadows, weight) = self._feeder, self._directions
        count = min(_SEARCHES_PER_DEVICE * (1 + len(self._slopes)), _MOST_SEARCHES)
        count, found = max(count // self._thinning, 2), []
        for t, (lower, upper) in enumerate(zip(*feeder.control_bounds(), strict=True)):
            usd = self._reduced_costs(t)
            is_low, vertex_of = _distinct_rows((usd > 0) & (upper > lower))
            value = np.where(is_low, lower, upper) @ usd.T * weight[:, t]
            vertices = _least_regret(value, [], count - count // 4)
            # Each vertex is searched at a strong price first, and then at milder ones.
            by_price = np.argsort(np.abs(prices[:, t]))
            alike = [by_price[vertex_of[by_price] == vertex] for vertex in vertices]
            ranked = [
                directions[int(rank * (directions.size - 1))]
                for rank in (0.9, 0.3, 0.6)
                for directions in alike
            ]
            picked = np.resize(ranked, count)
            # 1 if all of a device's controls favour a lower power, and -1 if all favour a higher.
            agreement = np.sign(usd[picked]) @ np.sign(self._slopes.T)
            push = np.trunc(agreement / np.count_nonzero(self._slopes, axis=1))
            push[len(vertices) :] = 0
            force = (np.abs(prices[picked, t, None]) + feeder.surplus_price[t] + 30) / 2
            found.append((prices[picked, t], shadows[picked, t] + push * force))
        tie_prices, shadow_prices = (np.stack(part, axis=1) for part in zip(*found, strict=True))
        return [*zip(tie_prices, shadow_prices, strict=True)]

    def _crosses(self, points: OperatingPoints) -> Floats:
        """For some directions: the best point, with each coupled device at its own best.

        That is an end of each control's range. A virtual device must keep its members in
        proportion, so it takes its best from among the points.
        """
        feeder, count = self._feeder, _CROSSES * min(len(self._slopes), 4) // (4 * self._thinning)
        some = self._rng.permutation(len(self._directions.weight))[:count]
        crosses = np.empty((count, *points.controls.shape[1:]))
        for t, (lower, upper) in enumerate(zip(*feeder.control_bounds(), strict=True)):
            known, usd = points.controls[:, t], self._reduced_costs(t)[some]
            best = known[self._value(points, known @ feeder.cost_slopes, t)[:, some].argmin(axis=0)]
            ends = np.where(usd > 0, lower, upper)
            for its in self._slopes[self._members.sum(axis=1) > 1] != 0:
                ends[:, its] = known[(known[:, its] @ usd[:, its].T).argmin(axis=0)][:, its]
            # Each device goes that way as far as its coupling can take it.
            from_mw, to_mw = (
                controls @ self._slopes.T - self._offset_mw[t] for controls in (best, ends)
            )
            reached_mw = to_mw.clip(*(side[t] for side in self._reachable_mw))
            share = np.ones(to_mw.shape)
            np.divide(
                reached_mw - from_mw,
                to_mw - from_mw,
                out=share,
                where=np.abs(to_mw - from_mw) > 1e-9,
            )
            crosses[:, t] = best + (share.clip(0, 1) @ (self._slopes != 0)) * (ends - best)
        return crosses

    def _grid(self, points: OperatingPoints, most: int) -> Floats:
        """Evenly over the coupled devices' ranges, with all else as at the cheapest point."""
        devices, periods = len(self._slopes), np.arange(points.controls.shape[1])
        if not devices or most < 3**devices:
            return points.controls[:0]
        start = points.controls[
            (points.controls @ self._feeder.cost_slopes).argmin(axis=0), periods
        ]
        shares = np.linspace(0, 1, int(most ** (1 / devices)))
        grid = np.tile(start, (shares.size**devices, 1, 1))
        for k, (its, share) in enumerate(
            zip(self._slopes != 0, np.meshgrid(*[shares] * devices), strict=True)
        ):
            power_mw = points.coupled_mw[:, :, k]
            low, high = (
                points.controls[end, periods][:, its]
                for end in (power_mw.argmin(axis=0), power_mw.argmax(axis=0))
            )
            grid[:, :, its] = low + share.reshape(-1, 1, 1) * (high - low)
        return grid

    def _blends(self, points: OperatingPoints) -> Floats:
        """Points between two others. They lose less than the chord between those."""
        ends = self._rng.integers(len(points.controls), size=(2, _BLENDS // self._thinning))
        one, other = points.controls[ends]
        share = self._rng.random((len(one), 1, 1))
        return np.asarray(
            one + np.where(self._feeder.is_stepped, share.round(), share) * (other - one)
        )

    def _with_least_switching(self, controls: Floats, base: Floats) -> tuple[Floats, Floats, Bools]:
        """The points, with the base's steps where those will do, and what `judge` says of them."""
        unswitched = np.where(self._feeder.is_stepped, base, controls)
        tie_mw, usable = self._feeder.judge(unswitched)
        again = ~usable & (unswitched != controls).any(axis=2)
        if (some := again.any(axis=1)).any():
            own_mw, own_usable = self._feeder.judge(controls[some])
            tie_mw[again], usable[again] = own_mw[again[some]], own_usable[again[some]]
        return np.where(again[:, :, None], controls, unswitched), tie_mw, usable


def _distinct_rows(flags: Bools) -> tuple[Bools, Ints]:
    """The distinct rows, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(np.pad(flags, ((0, 0), (0, 1))), axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return flags[first], which


def _least_regret(value: Floats, chosen: list[int], count: int) -> list[int]:
    """Adds rows of `value[point, direction]` greedily, to bring each column's least value down."""
    regret = (value - value.min(axis=0)).clip(max=_MOST_REGRET).astype(np.float32)
    left = regret[chosen].min(axis=0, initial=_MOST_REGRET)
    rows, ones = np.arange(len(regret)), np.ones(left.size, np.float32)
    while len(chosen) < count and rows.size:
        gains = np.maximum(left - regret, 0) @ ones
        if (useful := gains >= _LEAST_GAIN).any():
            chosen.append(int(rows[gains.argmax()]))
            left = np.minimum(left, regret[gains.argmax()])
        rows, regret = rows[useful], regret[useful]  # A row's gain can only fall.
    return chosen
