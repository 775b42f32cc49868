"""Stores that an earlier release wrote, and stores that must not be opened."""

import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.services import messages, tiny
from tieline import InputError
from tieline_federation import Federation
from tieline_service import store
from tieline_service.store import Store

STORES = Path(__file__).parent / "stores"
TOTAL_COST = 4223.487586
# A turbine that cannot leave an output which its feeder cannot take.
STUCK = {
    "kind": "generator",
    "terms": {
        "bus": 7702,
        "p_max_mw": 99,
        "initial_mw": 99,
        "ramp_mw_per_hour": 0,
        "cost": [[99, 1]],
    },
}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@contextmanager
def opened(side, folder, change=""):
    """A federation with one service on a store of version 1, beside the folder's own case."""
    state = folder / "state" / ("tso" if side == "tso" else "north")
    state.mkdir(parents=True)
    with closing(sqlite3.connect(state / f"{side}.sqlite")) as db:
        db.executescript((STORES / f"{side}-1.sql").read_text() + change)
    with Federation(folder, state=state.parent) as fed:
        yield fed


def test_a_tso_store_of_version_1_opens(tmp_path):
    with opened("tso", tiny.write_case(tmp_path, ("north",))) as fed:
        http = fed.tso
        [done] = http.get("/v1/rounds").json()["items"]
        assert done["total_cost"] == pytest.approx(TOTAL_COST)
        for part in ("", "/prices.csv", "/settlement.csv", "/independent", "/offers/north/band"):
            assert http.get(f"/v1/rounds/{done['id']}{part}").status_code == 200
        assert http.get("/v1/dsos").json()[0]["import_mw"] == 4
        assert http.get("/v1/forecasts").json()["profiles"]["load"] == [0.8, 1.0]


def test_a_dso_store_of_version_1_opens_and_meets_an_order_though_the_files_changed(tmp_path):
    tiny.edit(tiny.write_case(tmp_path) / "secret-feeder.m", "1.17351", "40")
    with opened("dso", tmp_path) as fed:
        http = fed.dsos["north"]
        own = http.get(f"/v1/ders/{tiny.TURBINE}/setpoints", headers=bearer("the-turbines-token"))
        assert own.json()["p_mw"] == pytest.approx([2.406636, 3.0])
        statuses = [der["status"] for der in http.get("/v1/ders").json()]
        assert statuses == ["submitted", "withdrawn", "standing"]

        offer = http.get("/v1/offers/open").json()
        order = messages.order(offer, prices=[30.0, 30.0])
        reply = http.post("/v1/orders", json=order, headers=bearer(fed.token("north", "peer")))
        assert reply.json()["totals"] == pytest.approx(offer["independent"]["totals"], abs=1e-4)


def test_stored_changes_that_no_longer_fit_the_files_are_ignored_and_logged(tmp_path, caplog):
    folder = tiny.write_case(tmp_path, ())
    (folder / "grid.m").write_text(
        tiny.GRID.replace("\n3 ", "\n4 ").replace(" 3 0 0.1", " 4 0 0.1")
    )
    tiny.edit(folder / "tso.toml", '"sun"', '"wind"')
    tiny.edit(folder / "profiles.csv", "sun", "wind")
    with opened("tso", folder) as fed:
        http = fed.tso
        assert http.get("/v1/dsos").json() == []
        assert http.get("/v1/forecasts").json()["updated"] == []
        assert len(http.get("/v1/rounds").json()["items"]) == 1
    assert "a DSO no longer fits" in caplog.text
    assert "stored forecasts no longer fit" in caplog.text


class First(Store):
    migrations = ("CREATE TABLE notes (text TEXT); INSERT INTO notes VALUES ('kept')",)


class Second(Store):
    migrations = (*First.migrations, "ALTER TABLE notes ADD COLUMN rank INTEGER DEFAULT 7")


class Broken(Store):
    migrations = (*First.migrations, "DELETE FROM notes; NOT SQL")


def test_a_store_is_migrated_whole_or_not_at_all_and_never_backwards(tmp_path):
    file = tmp_path / "store.sqlite"
    First(file, "tso").close()
    with pytest.raises(InputError, match="cannot open the store"):
        Broken(file, "tso")
    with closing(Second(file, "tso")) as second:
        assert second.rows("SELECT * FROM notes") == [("kept", 7)]
    with pytest.raises(InputError, match="has version 2, and this Tieline reads up to 1"):
        First(file, "tso")


def test_a_store_that_is_in_use_foreign_or_damaged_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "HANDOVER_S", 0)
    file = tmp_path / "store.sqlite"
    with closing(First(file, "north")), pytest.raises(InputError, match="another service"):
        First(file, "north")
    with pytest.raises(InputError, match="belongs to 'north', not 'south'"):
        First(file, "south")
    file.write_text("not a database " * 100)
    with pytest.raises(InputError, match="cannot open the store"):
        First(file, "north")
    assert file.read_text() == "not a database " * 100


@pytest.mark.parametrize(
    ("fallback_mw", "held_at"), [("0.0", "confirmed"), ("[1, 2]", "fallback_mw")]
)
def test_an_old_stores_rounds_and_fallbacks_hold_a_dso(tmp_path, fallback_mw, held_at):
    change = f"UPDATE dsos SET link = json_set(link, '$.fallback_mw', json('{fallback_mw}'))"
    with opened("tso", tiny.write_case(tmp_path, ("north",)), change) as fed:
        [old] = fed.tso.get("/v1/rounds").json()["items"]
        confirmed_mw = fed.tso.get(f"/v1/rounds/{old['id']}").json()["tie_mw"]["north"]
        fed.dsos["north"].put("/v1/ders/stuck/registration", json=STUCK).raise_for_status()
        done = fed.run_round()
        assert done.dsos["north"].held_at == [held_at] * 2
        assert done.tie_mw["north"] == (confirmed_mw if held_at == "confirmed" else [1, 2])
