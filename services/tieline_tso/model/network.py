"""The transmission grid's DC power flow, equations (2)-(4) and (10)."""

import numpy as np

from tieline.grid import Network
from tieline.grid.network.rotation import without_vector_groups
from tieline.lp import Circuit, placement

BALANCE = "power balance"
RATING = "rating"
ANGLE = "angle"


class TransmissionNetwork(Circuit):
    """The injections are the active power into each bus. Each island balances on its own."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        buses, branches = network.buses, without_vector_groups(network).branches
        self.branches = branches
        incidence = placement(branches.from_bus, len(buses)) - placement(
            branches.to_bus, len(buses)
        )
        references = placement(np.flatnonzero(buses.is_reference), len(buses))
        mw_per_degree = network.base_mva * np.deg2rad(1) / (branches.x_pu * branches.tap)

        angle, missing_mw = self.state(len(buses)), self.state(references.shape[0])
        difference = self.across = angle @ incidence.T
        self.flow_mw = (difference - branches.shift_deg) * mw_per_degree  # (3)

        self.equality(self.flow_mw @ incidence + buses.shunt_mw - missing_mw @ references)  # (2)
        self.equality(angle @ references.T)

        self.limit(BALANCE, missing_mw, 0, 0)
        self.limit(RATING, self.flow_mw, -branches.rating_mva, branches.rating_mva)  # (4)
        self.limit(ANGLE, difference, branches.angle_min_deg, branches.angle_max_deg)
        self.limit(ANGLE, angle, -180, 180)  # (10)
