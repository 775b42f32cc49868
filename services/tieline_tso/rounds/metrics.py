"""The TSO's own metrics."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.metrics_core import Metric

from tieline.client import Round
from tieline.client.resources import FaultKind
from tieline_service.metrics import JOB_BUCKETS_S

_DSO_FAULTS = [kind for kind in get_args(FaultKind) if kind != "interrupted"]


class RoundMetrics:
    """Every known label starts at 0, so that its first count shows as an increase."""

    def __init__(
        self,
        registry: CollectorRegistry,
        queued: Callable[[], float],
        unanswered: Callable[[], float],
        dsos: Callable[[], Iterable[str]],
    ) -> None:
        self._dsos = dsos
        self._rounds = Counter("tieline_rounds", "Rounds that ended", ["status"], registry=registry)
        self._seconds = Histogram(
            "tieline_round_seconds", "Length of a round", buckets=JOB_BUCKETS_S, registry=registry
        )
        self._faults = Counter(
            "tieline_dso_faults",
            "DSOs that were held or did not confirm",
            ["dso", "kind"],
            registry=None,
        )
        registry.register(self)
        for status in ("complete", "degraded", "failed"):
            self._rounds.labels(status)
        Gauge(
            "tieline_orders_unanswered", "Orders whose fate is being asked", registry=registry
        ).set_function(unanswered)
        Gauge(
            "tieline_rounds_queued", "Rounds that are running or waiting", registry=registry
        ).set_function(queued)

    def collect(self) -> Iterable[Metric]:
        """The faults, of the DSOs that have joined at run time too."""
        for dso, kind in product(self._dsos(), _DSO_FAULTS):
            self._faults.labels(dso, kind)
        return self._faults.collect()

    def count(self, ended: Round) -> None:
        self._rounds.labels(ended.status).inc()
        self._seconds.observe(ended.seconds or 0)
        for dso, progress in ended.dsos.items():
            if progress.fault:
                self._faults.labels(dso, progress.fault.kind).inc()
