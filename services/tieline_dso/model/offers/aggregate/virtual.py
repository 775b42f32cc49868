"""Virtual devices: groups of one kind whose members move together, by participation factors.

The factors only prove that an offer can be met. A delivery dispatches each device on its own.
"""

import numpy as np
from scipy.linalg import block_diag

from tieline.arrays import Floats, Ints
from tieline_dso.model.devices.coupling import Fleet, by_kind
from tieline_dso.model.feeder import FeederProgram

_MOST_OF_A_KIND = 3
_LEAST_MEMBERS = 2  # so that no device shows, unless it is the only one of its kind


def virtual_fleet(feeder: FeederProgram, schedules_mw: Floats, count: int) -> Fleet:
    """Up to `count` virtual devices, and at least one for each kind.

    Devices share one if they move alike in the scenario schedules, of which the first is the base.
    """
    kinds_mw = [schedules_mw[:, :, devices] for _, devices in by_kind(feeder.couplings)]
    groups = [
        [np.arange(coupling.devices)] if coupling.devices else [] for coupling in feeder.couplings
    ]
    while sum(map(len, groups)) < count:
        splits = [
            (*_best_split(kinds_mw[kind], group), kind, place)
            for kind, of_kind in enumerate(groups)
            for place, group in enumerate(of_kind)
            if len(of_kind) < _MOST_OF_A_KIND and group.size >= 2 * _LEAST_MEMBERS
        ]
        if not splits:
            break
        _, halves, kind, place = max(splits, key=lambda split: split[0])
        groups[kind][place : place + 1] = halves
    kinds = zip(feeder.couplings, groups, kinds_mw, strict=True)
    virtual = [coupling.aggregate(of_kind, mw[0]) for coupling, of_kind, mw in kinds]
    couplings, factors, offsets = zip(*virtual, strict=True)
    return Fleet([*couplings], block_diag(*factors), np.hstack(offsets))


def _best_split(schedules_mw: Floats, group: Ints) -> tuple[float, list[Ints]]:
    """Two halves along the first principal component, and how much closer that brings members."""
    power_mw = schedules_mw[:, :, group].reshape(-1, group.size).T
    size_mw = np.ptp(power_mw, axis=1).clip(1e-9)
    shapes = (power_mw - power_mw.min(axis=1, keepdims=True)) / size_mw[:, None]

    def scatter(members: Ints) -> float:
        mean = np.average(shapes[members], axis=0, weights=size_mw[members])
        return float(size_mw[members] @ np.square(shapes[members] - mean).sum(axis=1))

    order = np.argsort(np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)[0][:, 0])
    cuts = range(_LEAST_MEMBERS, group.size - _LEAST_MEMBERS + 1)
    halves = min((np.split(order, [cut]) for cut in cuts), key=lambda two: sum(map(scatter, two)))
    return scatter(order) - sum(map(scatter, halves)), [group[half] for half in halves]
