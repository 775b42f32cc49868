"""Chooses how an offer is built: by projection, or from virtual devices."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tieline.protocol import Call, OfferKind
from tieline_dso.model.errors import DeadlineError, ExactRefusedError
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.job import Job, seconds_left
from tieline_dso.model.offers.aggregate.publish import aggregate_region
from tieline_dso.model.offers.projection import projected_region
from tieline_dso.model.offers.region import OfferRegion
from tieline_dso.model.shedding import choose_feeders

AUTO_DEVICES = 4  # With tie power and cost, that is the paper's 6-D region.
_AUTO_SHARE_OF_TIME = 0.75  # for the projection, so that the other kind can still follow it


class Choice(NamedTuple):
    """The reason is for the TSO to read, and holds nothing private."""

    kind: OfferKind
    reason: str
    region: OfferRegion


def choose_region(full: FullModel, alone: Schedule | None, call: Call, job: Job) -> Choice:
    """Follow the call and the DSO's own settings. `alone` is the independent schedule."""
    settings, (narrow, wide) = full.case.config.offer, choose_feeders(full, alone, call)
    wanted, reason = call.offer, "the call asked for it"
    # A DSO that has chosen `interface` never reveals more, whatever the call asks for.
    if settings.kind == "interface" or (call.offer == "auto" and settings.kind != "auto"):
        wanted, reason = settings.kind, "the DSO's own setting"

    if wanted == "exact":
        return Choice("exact", reason, projected_region(narrow, call, job, alone, quickly=False))
    if wanted == "auto" and len(wide.coupled_slopes) > AUTO_DEVICES:
        reason = f"over {AUTO_DEVICES} devices with a ramp, store or window"
    elif wanted == "auto":
        left = seconds_left(job.deadline)
        sooner = replace(job, deadline=left and time.time() + _AUTO_SHARE_OF_TIME * left)
        # A DSO that asks for shedding bus by bus has accepted the time that it takes.
        quickly = settings.shedding != "per-bus"
        with suppress(ExactRefusedError, DeadlineError):
            region = projected_region(wide, call, sooner, alone, quickly=quickly)
            return Choice(
                "exact", f"at most {AUTO_DEVICES} devices with a ramp, store or window", region
            )
        reason = "a projection would be too slow or too large"
    return Choice("interface", reason, aggregate_region(wide, call, job, alone))
