"""The TSO's own metrics."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from tieline.client import Round
from tieline_service.metrics import JOB_BUCKETS_S


class RoundMetrics:
    def __init__(self, registry: CollectorRegistry, queued: Callable[[], float]) -> None:
        self._rounds = Counter("tieline_rounds", "Rounds that ended", ["status"], registry=registry)
        self._seconds = Histogram(
            "tieline_round_seconds", "Length of a round", buckets=JOB_BUCKETS_S, registry=registry
        )
        self._faults = Counter(
            "tieline_dso_faults",
            "DSOs that were held or did not confirm",
            ["dso", "kind"],
            registry=registry,
        )
        Gauge(
            "tieline_rounds_queued", "Rounds that are running or waiting", registry=registry
        ).set_function(queued)

    def count(self, ended: Round) -> None:
        self._rounds.labels(ended.status).inc()
        self._seconds.observe(ended.seconds or 0)
        for dso, progress in ended.dsos.items():
            if progress.fault:
                self._faults.labels(dso, progress.fault.kind).inc()
