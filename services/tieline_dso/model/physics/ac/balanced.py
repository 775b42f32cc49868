"""A balanced feeder as an `AcNetwork`. Each bus is a port, and the substation's voltage is held."""

import numpy as np
from scipy import sparse

from tieline.arrays import Ints, Sparse
from tieline.grid import DsoCase, Network
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.rotation import without_vector_groups
from tieline.lp import placement
from tieline_dso.model.physics.ac import kernels
from tieline_dso.model.physics.ac.kernels import POWER, PRODUCT, SIZE, SOURCE, Ports, Readings
from tieline_dso.model.physics.ac.linear import LinearNetwork, rows_of
from tieline_dso.model.physics.ac.network import PER_CENT, AcNetwork, Limited, Metering
from tieline_dso.model.physics.limits import ANGLE, RATING, ratings_mva

_VOLTAGES = 2  # the first of the buses' among the phasors


class BalancedNetwork(AcNetwork):
    """It reads each bus's voltage, both ends of each rated branch, and any angles in degrees."""

    def __init__(self, case: DsoCase) -> None:
        network = without_vector_groups(case.network)
        buses, station = len(network.buses), network.reference
        y_from, y_to, y_bus = (network.base_mva * y for y in admittances(network))
        # The substation's row becomes the identity's, and the current of its port is dropped.
        each, is_station = sparse.eye_array(buses, format="csr"), np.arange(buses) == station
        free = sparse.diags_array(1.0 * ~is_station)
        injected = sparse.hstack([free, sparse.csr_array((buses, 1))])
        supplied = np.where(is_station, 1, -(y_bus @ is_station))
        linear = LinearNetwork(free @ y_bus @ free + (each - free), injected, supplied)

        # The tie is read from the currents: beside a closed switch the voltages are too coarse.
        by_voltage = y_bus[[station]].toarray()[0]
        by_current = np.where(is_station, -1, linear.factors.solve(by_voltage, "T"))
        supply = np.r_[by_current, by_voltage @ linear.unloaded, np.zeros(buses)]
        currents, ends, is_power = _rated_currents(case, network, y_from, y_to)
        angles, limited = _angles(case, network)
        phasors = [linear.phasors(each[[station]]), sparse.csr_array(supply[None])]
        phasors += [linear.phasors(PER_CENT * each), linear.phasors(currents)]
        readings = Readings(
            wires=1,
            law=np.r_[
                np.full(buses, SIZE),
                np.where(is_power, PRODUCT, SIZE),
                np.full(limited.size, kernels.ANGLE),
            ],
            first=_VOLTAGES + np.r_[: buses + ends.size, angles[0]],
            second=_VOLTAGES + np.r_[:buses, ends, angles[1]],
        )
        ratings = Limited(
            RATING, ends.size, -np.inf, PER_CENT * (1 - case.config.limits.rating_margin)
        )
        # The two ends of a rated branch are neighbours too.
        branches, first_ends = network.branches, buses + np.arange(ends.size // 2)
        neighbours = (
            np.r_[branches.from_bus, first_ends],
            np.r_[branches.to_bus, first_ends + ends.size // 2],
        )
        metering = Metering(
            sparse.vstack(phasors, format="csr"),
            readings,
            np.arange(buses),
            neighbours,
            [ratings, limited],
        )
        sensed = linear.phasors(each[np.r_[:buses, station]])
        super().__init__(case, linear, _ports(buses), sensed, metering)


def _ports(buses: int) -> Ports:
    drives = np.r_[np.arange(2 * buses).reshape(2, -1).T.ravel(), 2 * buses]
    given = sparse.vstack([placement(drives, drives.size), sparse.csr_array((1, drives.size))])
    no_models = np.zeros((0, 4)), np.zeros((0, 4, 2, 3)), np.zeros((0, 2)), np.zeros(0)
    return Ports(
        np.r_[np.full(buses, POWER), SOURCE],
        rows_of(given),
        np.zeros(buses + 1, complex),
        *no_models,
    )


def _rated_currents(
    case: DsoCase, network: Network, y_from: Sparse, y_to: Sparse
) -> tuple[Sparse, Ints, Ints]:
    """The currents into the rated ends of branches, the buses there, and which limit the power.

    A limited current is in per cent. A limited power is, once it is times its voltage in per cent.
    """
    branches, rating_mva = network.branches, np.tile(ratings_mva(case), 2)
    rated = np.flatnonzero(np.isfinite(rating_mva))
    ends = np.append(branches.from_bus, branches.to_bus)[rated]
    rated_pu = np.append(branches.from_rated_pu, branches.to_rated_pu)[rated]
    own = network.base_mva * np.append(branches.from_own_pu, branches.to_own_pu)[rated]
    entering = sparse.vstack([y_from, y_to], format="csr")[rated]
    entering += sparse.diags_array(own) @ placement(ends, len(network.buses))
    scale = np.where(rated_pu == 0, 1.0, PER_CENT * rated_pu) / rating_mva[rated]
    return (sparse.diags_array(scale) @ entering).tocsr(), ends, (rated_pu == 0).astype(np.int64)


def _angles(case: DsoCase, network: Network) -> tuple[Ints, Limited]:
    """The pairs of buses whose angle has a limit: each with the substation, and each branch's."""
    branches, buses = network.branches, len(network.buses)
    widest = np.full(buses, case.config.limits.angle_limit_deg or np.inf)
    least, most = np.r_[-widest, branches.angle_min_deg], np.r_[widest, branches.angle_max_deg]
    pairs = np.array(
        [
            np.r_[:buses, branches.from_bus],
            np.r_[np.full(buses, network.reference), branches.to_bus],
        ]
    )
    limited = np.isfinite(least) | np.isfinite(most)
    return pairs[:, limited], Limited(ANGLE, int(limited.sum()), least[limited], most[limited])
