"""A DSO's own metrics. None holds a figure of its feeder."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from tieline_service.metrics import JOB_BUCKETS_S


class HandlerMetrics:
    def __init__(self, registry: CollectorRegistry, queued: Callable[[], float]) -> None:
        self.calls = Counter(
            "tieline_calls", "Calls that were worked off", ["state"], registry=registry
        )
        for state in ("offered", "failed"):
            self.calls.labels(state)
        self.seconds = Histogram(
            "tieline_offer_seconds",
            "Time to make an offer",
            buckets=JOB_BUCKETS_S,
            registry=registry,
        )
        self.orders = Counter(
            "tieline_orders_applied", "Orders turned into setpoints", registry=registry
        )
        Gauge(
            "tieline_offers_queued", "Offers that are being made or waiting", registry=registry
        ).set_function(queued)
