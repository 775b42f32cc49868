"""Records a release's stores, messages and replies: ``python -m tests.releases.record COMMIT``."""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.releases.sources import RELEASES, checked_out, pair
from tests.services import tiny
from tieline.client import Bid, ForecastUpdate, RoundRequest

TSO_PARTS = ("", "/dispatch", "/settlement", "/independent", "/schedules.csv", "/settlement.csv")
DSO_PARTS = ("", "/delivery", "/setpoints", "/setpoints.csv")
MESSAGES = ("call", "offer", "order", "confirmation")


def run_rounds(tso, dso):
    """Two that are complete, one degraded and one failed, with a bid and forecasts in force."""
    dso.api.submit_bid(tiny.TURBINE, Bid(cost=[(3, 26)]))
    for service in (tso, dso):
        service.api.update_forecasts(ForecastUpdate(profiles={"load": [0.8, 1], "sun": [0.5, 0]}))
    first = tso.api.run_round()
    rounds = [first, tso.api.run_round(RoundRequest(offer="interface", after=first.id))]
    for service in (dso, tso):
        service.api.update_forecasts(ForecastUpdate(profiles={"load": [0.8, 4.9]}))
        rounds.append(tso.api.run_round())
    assert [done.status for done in rounds] == ["complete", "complete", "degraded", "failed"]
    return [done.id for done in rounds]


def replies(service, ids, parts, others):
    paths = [*others, *(f"/v1/rounds/{one}{part}" for one in ids for part in parts)]
    answered = {path: service.http.get(path) for path in ("/v1/rounds", "/v1/forecasts", *paths)}
    return {
        path: reply.text if path.endswith(".csv") else reply.json()
        for path, reply in answered.items()
        if reply.is_success
    }


def main(commit):
    folder = RELEASES / commit
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        release = checked_out(commit, root / "release")
        with pair(root, tso=release, dso=release) as (tso, dso):
            ids = run_rounds(tso, dso)
            for kind in MESSAGES:
                sent = tso.http.get(f"/v1/rounds/{ids[0]}/{kind}s/north")
                (folder / f"{kind}.json").write_bytes(sent.content)
            for service, parts, others in ((tso, TSO_PARTS, []), (dso, DSO_PARTS, ["/v1/ders"])):
                given = replies(service, ids, parts, others)
                lines = (f"{json.dumps(path)}: {json.dumps(body)}" for path, body in given.items())
                text = "{\n" + ",\n".join(lines) + "\n}\n"
                (folder / f"{service.side}-replies.json").write_text(text)
                with closing(sqlite3.connect(service.state / f"{service.side}.sqlite")) as db:
                    (version,) = db.execute("PRAGMA user_version").fetchone()
                    lines = [*db.iterdump(), f"PRAGMA user_version = {version};\n"]
                (folder / f"{service.side}.sql").write_text("\n".join(lines))


if __name__ == "__main__":
    main(sys.argv[1])
