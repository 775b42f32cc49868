"""The replies that the dashboard would get from the TSO's API, worked out in advance."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from tieline.errors import TielineError
from tieline.protocol import Offer
from tieline_cli.report.sources import Shown
from tieline_tso.model import Clearing, cost_polygon, region_3d, tie_band

# A picture takes dozens of LPs over a whole offer, so a report holds about this many.
# A longer horizon makes each LP larger, and gets fewer in proportion.
REGIONS = 120
SOLIDS = 20
USUAL_PERIODS = 24


class Pictured(NamedTuple):
    """The periods in which each DSO's offer is drawn."""

    regions: list[int]
    solids: list[int]


def record(shown: Shown) -> dict[str, Any]:
    """The report's data. Its documents are by their path below the round."""
    documents: dict[str, Any] = {
        "dispatch": shown.dispatch,
        "settlement": shown.settlement,
        "independent": shown.independent,
    }
    pictured = _choose(shown.dispatch) if shown.dispatch else Pictured([], [])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for pictures in pool.map(partial(_draw, pictured=pictured), shown.offers):
            documents |= pictures
    return {
        "round": shown.round,
        "comparison": shown.comparison,
        "network": shown.network,
        "feeders": shown.feeders,
        "pictured": pictured._asdict(),
        "documents": documents,
    }


def _choose(dispatch: Clearing) -> Pictured:
    """Evenly spaced periods, one of which has the peak load."""
    dsos, periods = len(dispatch.promised_usd), dispatch.horizon.periods
    effort = dsos * max(periods / USUAL_PERIODS, 1)
    peak, step = int(np.argmax(dispatch.load_mw)), max(ceil(effort * periods / REGIONS), 1)
    return Pictured(list(range(peak % step, periods, step)), [peak] if effort <= SOLIDS else [])


def _draw(offer: Offer, pictured: Pictured) -> dict[str, Any]:
    """The report says so where a picture is missing, so one that fails does not cost the rest."""
    pictures: dict[str, Any] = {}
    with suppress(TielineError):
        pictures["band"] = tie_band(offer)
        for t in pictured.regions:
            pictures[f"regions/{t}"] = {"corners": cost_polygon(offer, t)}
        for t in pictured.solids:
            pictures[f"solids/{t}"] = region_3d(offer, t)
    return {f"offers/{offer.dso}/{path}": picture for path, picture in pictures.items()}
