"""Rolling rounds over a bad network, with killed operators and full disks, and the audit after.

The seed fixes which troubles come. Where each one lands still depends on the machine's timing.
"""

import random
import re
import resource
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from json import dumps

import httpx

from tests.services import tiny
from tests.services.processes import Service, until
from tests.services.relay import Relay
from tieline.client import Bid, ServiceError
from tieline_federation.provision import provision

PERIODS, DEADLINE_S, ROUND_PATIENCE_S = 4, 4, 90
NETWORK = {"drop": 3, "drop reply": 3, "delay": 6, "duplicate": 6, "cut": 2, None: 80}
# These last for a round. The first three last longer than the TSO tries.
SPELLS = {"orders lost": 5, "confirmations lost": 5, "orders late": 3, None: 87}
DISASTERS = {"kill": 15, "full disk": 10, None: 75}
PROMISES = (
    "rounds lost",
    "rounds that never ended",
    "bids lost",
    "orders lost",
    "orders applied twice",
    "confirmed on one side only",
    "transcripts that fail",
)


def draw(rng, weights):
    return rng.choices(list(weights), list(weights.values()))[0]


class Line:
    """The relay in front of one DSO. It notes each confirmation that the DSO gives."""

    def __init__(self, dso, seed, troubles):
        self.relay, self.rng, self.troubles = Relay(lambda: dso.url), random.Random(seed), troubles
        self.relay.hook, self.spell, self.calm = self.carry, None, False
        self.confirmed, self.stragglers = defaultdict(set), []

    def carry(self, request, forward):
        send = partial(self.send, request, forward)
        if self.calm:
            return send()
        spell = self.spell if request.url.path == "/v1/orders" else None
        trouble, pause_s = draw(self.rng, NETWORK), self.rng.uniform(0, 0.4)
        self.troubles[spell or trouble] += 1
        if spell == "orders late" or trouble == "duplicate":
            self.stragglers.append(threading.Timer(10 * pause_s, send))
            self.stragglers[-1].start()
        if spell in ("orders lost", "orders late") or trouble == "drop":
            return None
        time.sleep(pause_s if trouble == "delay" else 0)
        reply = send()
        if spell or trouble == "drop reply":
            return None
        if reply is not None and trouble == "cut":
            reply.headers.pop("content-encoding", None)
            reply.extensions["as_sent"] = reply.content[: len(reply.content) // 2]
        return reply

    def send(self, request, forward):
        with suppress(httpx.TransportError):
            reply = forward()
            if request.url.path in ("/v1/orders", "/v1/withdrawals") and reply.status_code == 200:
                self.confirmed[reply.json()["order_id"]].add(reply.content)
            return reply
        return None


@contextmanager
def full_disk(service):
    """The system refuses every write of the process to a file, its log included."""
    limit = partial(resource.prlimit, service.process.pid, resource.RLIMIT_FSIZE)
    before = limit()
    limit((0, before[1]))
    try:
        yield
    finally:
        limit(before)


class Soak:
    """`troubles` counts what was done to the federation, and `broken` the broken promises."""

    def __init__(self, stack: ExitStack, root, rounds, seed):
        self.rng, self.troubles, self.broken = random.Random(seed), Counter(), Counter()
        case = tiny.write_long_case(root / "case", hours=rounds + PERIODS)
        provision(root / "tso" / "secrets", {dso: root / dso / "secrets" for dso in tiny.DSOS})

        def start(side, name, **own):
            return stack.enter_context(Service(side, case / f"{name}.toml", root / name, **own))

        self.dsos = {dso: start("dso", dso, workers=1) for dso in tiny.DSOS}
        self.lines = {d: Line(own, f"{seed}{d}", self.troubles) for d, own in self.dsos.items()}
        for line in self.lines.values():
            stack.enter_context(closing(line.relay))
        urls = dumps({dso: line.relay.url for dso, line in self.lines.items()})
        self.tso = start("tso", "tso", dso_urls=urls, retry_s=0.5)
        self.operators = {"tso": self.tso, **self.dsos}
        self.prices = {dso: self.price_of(dso) for dso in self.dsos}
        self.ended, self.after = {}, None

    def play(self, k, spell=None, disaster=None, victim=None):
        """Round `k`, with the troubles that are named, or else with some drawn at random."""
        rng = self.rng
        disaster, victim = disaster or draw(rng, DISASTERS), victim or rng.choice([*self.operators])
        for line in self.lines.values():
            line.spell = spell or draw(rng, SPELLS)
        self.troubles[disaster] += 1
        for dso in self.dsos:
            self.bid(dso)
        if disaster == "full disk":
            with full_disk(self.operators[victim]):
                self.start(k) if victim == "tso" else self.bid(victim)
        round_id = until(lambda: self.start(k))
        time.sleep(rng.uniform(0, 0.15) if disaster else 0)
        if disaster == "kill":
            self.operators[victim].restart()
        elif disaster:
            with full_disk(self.operators[victim]):
                time.sleep(rng.uniform(0.2, 1.2))
        give_up = time.monotonic() + ROUND_PATIENCE_S
        while (now := self.tso.api.round(round_id, 5)).status == "running":
            if time.monotonic() > give_up:
                self.broken["rounds that never ended"] += 1
                break
        self.ended[round_id], self.after = now, round_id if now.tie_mw else self.after

    def start(self, k):
        request = {"start": tiny.at(k).isoformat(), "periods": PERIODS, "deadline_s": DEADLINE_S}
        request |= {"after": self.after} if self.after else {}
        reply = self.tso.http.post("/v1/rounds", json=request, headers={"Idempotency-Key": str(k)})
        assert reply.status_code in (202, 503), reply.text
        self.troubles["refused for lack of room"] += reply.status_code == 503
        return reply.json().get("id")

    def price_of(self, dso):
        return self.dsos[dso].api.bid(tiny.TURBINE).terms.cost[-1][1]

    def bid(self, dso):
        """The bid that stands must be the last one that was acknowledged, and no refused one."""
        self.broken["bids lost"] += self.price_of(dso) != self.prices[dso]
        price = round(self.rng.uniform(20, 45), 4)
        try:
            self.dsos[dso].api.submit_bid(tiny.TURBINE, Bid(cost=[(3.0, price)]))
            self.prices[dso] = price
        except ServiceError as error:
            assert error.status == 503, error
            self.troubles["refused for lack of room"] += 1

    def audit(self):
        """Let the network recover, and compare all that each side was told with both stores."""
        for line in self.lines.values():
            line.calm = True
            for straggler in line.stragglers:
                straggler.join()
        until(lambda: self.tso.metric("tieline_orders_unanswered") == 0)
        stored = {summary.id: self.tso.api.round(summary.id) for summary in self.tso.api.rounds()}
        for round_id, then in self.ended.items():
            now = stored.get(round_id)
            self.broken["rounds lost"] += now is None or now.tie_mw != then.tie_mw
        assert len(stored) <= len(self.ended), "a round that was refused has run"
        for dso in self.dsos:
            self.bid(dso)
            self.audit_dso(dso, stored)
        for round_id in stored:
            self.verify(self.tso, round_id)
        ends = (now.error.kind if now.error else now.status for now in stored.values())
        fates = (warning.split(" ", 1)[1] for now in stored.values() for warning in now.warnings)
        return Counter(ends), Counter(fates)

    def audit_dso(self, dso, stored):
        service, line = self.dsos[dso], self.lines[dso]
        there = {now.id: now for now in service.api.rounds() if now.order}
        kept = {now.order.id: now.confirmation.model_dump_json().encode() for now in there.values()}
        for order, confirmations in line.confirmed.items():
            self.broken["orders lost"] += kept.get(order) not in confirmations
            self.broken["orders applied twice"] += len(confirmations) > 1
        applied = re.findall(r'"event": "order applied", "order": "(.*?)"', service.log)
        assert applied, "the log no longer tells of orders in this form"
        self.broken["orders applied twice"] += len(applied) - len(set(applied))
        here = {
            now.id: now.tie_mw[dso]
            for now in stored.values()
            if dso in now.dsos and now.dsos[dso].state in ("confirmed", "short")
        }
        self.broken["confirmed on one side only"] += len(here.keys() ^ there.keys())
        for round_id in here.keys() & there.keys():
            self.broken["orders lost"] += here[round_id] != there[round_id].order.tie_mw
            self.verify(service, round_id)

    def verify(self, service, round_id):
        verdicts = service.api.transcript(round_id).verify()
        self.broken["transcripts that fail"] += any(verdict.fault for verdict in verdicts)
