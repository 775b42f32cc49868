"""An offer of either kind under curved physics, built from schedules that are true."""

import numpy as np

from tieline.protocol import Call
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import Schedule
from tieline_dso.model.job import Job
from tieline_dso.model.offers.backing import Backing
from tieline_dso.model.offers.interface.parts import expected_prices, find_parts
from tieline_dso.model.offers.interface.publish import interface_region
from tieline_dso.model.offers.joined import WEIGHT, joined
from tieline_dso.model.offers.near import near_region
from tieline_dso.model.offers.region import Region


def curved_region(
    feeder: FeederProgram, call: Call, job: Job, known: list[Schedule], *, projected: bool
) -> tuple[Region, Backing]:
    """Mixtures of true schedules, and if `projected` the tangent model around the best of them."""
    parts = find_parts(feeder, call, job, known)
    region, weights = interface_region(feeder, parts)
    controls = [curve.controls for curve in parts.curves]
    if projected:
        near = near_region(feeder, parts.curves[0], expected_prices(call), call.method, job)
        region = joined(near, region)
        controls, weights = [*controls, controls[0]], [[*own, WEIGHT] for own in weights]
    return region, Backing(np.array(controls), np.transpose(weights), feeder.groups)
