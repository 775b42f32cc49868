"""Loads the compiled code of AC offers, so that no offer is late for compiling it."""

from collections.abc import Iterable
from datetime import datetime
from functools import cache

import numpy as np
from scipy import sparse

from tieline.grid import Branches, Buses, DsoCase, DsoConfig, Generators, Network, Profiles, Tie
from tieline.polyhedra import project
from tieline.polyhedra.compiling import cache_lock
from tieline_dso.model.physics import ac_network


def warm_up_physics(cases: Iterable[DsoCase]) -> None:
    """Load what these feeders need beyond the projection's kernels."""
    if any(case.config.model.physics == "ac" for case in cases):
        warm_up_ac()


@cache
def warm_up_ac() -> None:
    """By the power flow of one line, and the hulls of two small sets of points."""
    zero, one = np.zeros(2), np.ones(1)
    buses = Buses(np.arange(2), np.arange(2) == 0, zero, zero, zero, zero, zero, zero + 2)
    line = Branches(np.array([0]), np.array([1]), one, one, 0 * one, one, one, 0 * one, -one, one)
    config = DsoConfig(
        id="dso", network="-", profiles="-", tie=Tie(import_mw=0, export_mw=0, reactive_mvar=0)
    )
    profiles = Profiles.regular(datetime(2000, 1, 1), 1.0, {"load": one})
    with cache_lock("ac"):
        network = ac_network(
            DsoCase(config, Network(1.0, buses, line, Generators.none()), profiles)
        )
        state, first = network.solve(np.zeros((1, 4))), np.zeros(1, np.int64)
        network.slopes(state, first, first, network.directions(sparse.eye_array(4, format="csr")))
        network.nearest(state)
        for d in (4, 5):  # With 5 coordinates these points are flat, which takes another way.
            points = np.vstack([np.eye(4, 6) - np.eye(4, 6, 2) / 3, np.zeros((1, 6))])[:d]
            Aeq = np.block([[np.eye(d), -points], [np.zeros(d), np.ones(6)]])
            project(-np.eye(6, 6 + d, d), np.zeros(6), range(d), Aeq=Aeq, beq=np.eye(d + 1)[d])
