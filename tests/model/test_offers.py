"""Making an offer, checking it, drawing it, and ordering from it."""

import json
import re
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy.spatial import ConvexHull

from tests.model.checks import (
    assert_setpoints_are_feasible,
    best_point,
    deliver,
    make_offer,
    order_for,
)
from tests.model.federations import (
    START,
    battery,
    bundled,
    call_for,
    changed,
    federation_of,
    feeder,
    network,
    turbine,
)
from tests.model.oracle import best_day
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline.protocol import (
    FORMAT_VERSION,
    Block,
    Call,
    Confirmation,
    Coordinate,
    Horizon,
    HorizonError,
    Independent,
    Link,
    Offer,
    Order,
    Totals,
)
from tieline_dso.model import DeadlineError, ExactRefusedError, OrderError
from tieline_dso.model.offers import projection
from tieline_federation.local import run_round
from tieline_tso.model import OfferError, check_offer, cost_polygon, region_3d, tie_band

# 3 MW of load, and a 2 MW turbine at 25 USD/MWh that moves 1 MW an hour.
CASE = feeder(network([0, 3], [(0, 1)]), {"load": [1, 1]}, generator=[turbine(ramp_mw_per_hour=1)])
CALL = call_for(federation_of(CASE))


def offered(case=CASE, **options):
    work = {key: options.pop(key) for key in ("executor", "progress") if key in options}
    return make_offer(case, call_for(federation_of(case), **options), offer_id="offer", **work)


def fleet(turbines, batteries=0, **keys):
    units = [turbine(f"gt-{k}", price=20.0 + k, ramp_mw_per_hour=1) for k in range(turbines)]
    return changed(
        CASE, generator=units, storage=[battery(f"b{k}") for k in range(batteries)], **keys
    )


@pytest.mark.parametrize("message", [Call, Offer, Order, Confirmation])
def test_each_message_has_a_valid_example_and_refuses_unknown_keys_and_versions(message):
    (example,) = message.model_json_schema()["examples"]
    parsed = message.model_validate(example)
    assert message.model_validate_json(parsed.model_dump_json()) == parsed
    for extra in ({"bus": 3}, {"version": FORMAT_VERSION + 1}):
        with pytest.raises(ValidationError):
            message.model_validate(example | extra)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda o: o["blocks"].pop(), "1 blocks for 2 periods"),
        (lambda o: o["blocks"].reverse(), "must start with"),
        (lambda o: o["blocks"][0]["A"][0].pop(), "one per coordinate"),
        (lambda o: o["blocks"][0]["b"].pop(), "right-hand sides"),
        (lambda o: o["blocks"][0]["b"].insert(0, float("nan")), "finite"),
        (lambda o: o["blocks"][0]["b"].insert(0, "1"), "valid number"),
        (lambda o: o["blocks"][0].update(b=[0.0] * 20_001), "at most 20000"),
        (lambda o: o["coordinates"].pop(), "not declared"),
        (lambda o: o["coordinates"].append(o["coordinates"][0]), "declared twice"),
        (lambda o: o["links"].append({"terms": {"y": 1.0}}), "not declared"),
        (lambda o: o["independent"]["tie_mw"].pop(), "1 values for 2 periods"),
    ],
)
def test_a_misshapen_offer_does_not_parse(damage, cause):
    data = offered().model_dump(mode="json")
    damage(data)
    with pytest.raises(ValidationError, match=cause):
        Offer.model_validate_json(json.dumps(data))


@pytest.mark.parametrize(
    ("damage", "kind"),
    [
        (lambda o: o["coordinates"][1].update(lower=None), "unbounded"),
        (lambda o: o["coordinates"][1].update(lower=-1e25), "unbounded"),
        (lambda o: o["coordinates"][2].update(lower=5.0), "empty"),
        (lambda o: o["blocks"][1].update(A=[[0.0] * 3], b=[-1.0]), "empty"),
        (lambda o: o["links"].append({"terms": {"x1[0]": 1, "x1[1]": -1}, "lower": 1.5}), "empty"),
        (lambda o: o["coordinates"][0].update(upper=11.0), "malformed"),
        (lambda o: o["blocks"][0].update(A=[[1e300, 0, 0]], b=[1.0]), "malformed"),
        (lambda o: o["links"][0].update(upper=1e300), "malformed"),
        (lambda o: o["independent"].update(tie_mw=[50.0, 1.0]), "malformed"),
        (lambda o: o["horizon"].update(period_hours=0.5), "malformed"),
        (lambda o: o.update(round_id="another"), "malformed"),
    ],
)
def test_an_unfit_offer_is_refused_with_its_fault(damage, kind):
    data = offered().model_dump()
    check_offer(Offer.model_validate(data), CALL)
    damage(data)
    with pytest.raises(OfferError) as raised:
        check_offer(Offer.model_validate(data), CALL)
    assert raised.value.kind == kind


@pytest.mark.parametrize("kind", ["exact", "interface"])
@pytest.mark.parametrize(
    ("tie_mw", "cost_usd", "cause"),
    [
        ([0.99, 1.0], 1e3, "leaves its offer in period 1 of 2"),
        ([1.0, 2.01], 1e3, "leaves its offer in period 2 of 2"),
        ([3.0, 1e6], 1e3, "leaves its offer in period 2 of 2"),
        ([1.0, 1.0], 99.0, "offer asks 100.00 USD"),
        ([1.0], 1e3, "has 1 periods"),
    ],
)
def test_an_order_outside_its_offer_is_refused(kind, tie_mw, cost_usd, cause):
    offer = offered(offer=kind)
    with pytest.raises(OrderError, match=cause):
        deliver(CASE, offer, order_for(offer, tie_mw, cost_usd))


def test_a_turbine_that_must_ramp_down_at_once_is_offered():
    unit = turbine(ramp_mw_per_hour=1, initial_mw=2)
    case = changed(CASE, generator=[unit], load={"scale": 1 / 3}, tie={"export_mw": 0})
    offer = offered(case, offer="interface")
    delivery = deliver(case, offer, order_for(offer, [0, 1], 25.0))
    assert delivery.generators["gt"].p_mw == approx([1, 0])


@pytest.mark.parametrize(("initial_mwh", "swing_mw"), [(0, 1), (2, -1)])
def test_an_empty_and_a_full_battery_do_not_hold_each_other_back(initial_mwh, swing_mw):
    small = battery("small", energy_mwh=0.1, initial_mwh=0.1 - initial_mwh / 20)
    storage = [battery(initial_mwh=initial_mwh), small]
    case = feeder(network([0, 3], [(0, 1)]), {"load": [1] * 8}, storage=storage)
    offer, tie_mw = offered(case, offer="interface"), [3 + swing_mw, 3 - swing_mw] * 4
    delivery = deliver(case, offer, order_for(offer, tie_mw, 0.0))
    assert delivery.tie_mw == approx(tie_mw)
    assert_setpoints_are_feasible(case, delivery)


def test_a_grid_that_needs_more_than_uniform_shedding_gets_it_by_default():
    # Shedding bus 103 takes away the reactive power that it gives, which the feeder cannot spare.
    grid = network([0, 2, 2], [(0, 1), (0, 2)], buses={"load_mvar": [1.0, 0.0, -1.0]})
    case = feeder(grid, {"load": [1]}, load={"shed_limit": 1}, tie={"reactive_mvar": 0})

    tso, dsos = federation_of(case)
    federation = FederationCase(changed(tso, load={"scale": 3.96}), dsos)

    for kind in ("auto", "interface"):
        cost_usd = run_round(federation, offer=kind).outcome.total_cost
        assert cost_usd == approx(200 * 20 + 2 * 1000)
    with pytest.raises(InfeasibleError, match="exact offers with per-bus shedding"):
        run_round(federation, offer="exact")


def test_an_order_within_solver_tolerance_of_the_boundary_is_delivered():
    offer = offered()
    delivery = deliver(CASE, offer, order_for(offer, [1 - 9e-7, 2 + 9e-7], 75.0))
    assert delivery.generators["gt"].p_mw == approx([2, 1], abs=1e-5)
    assert delivery.confirmation.gap_bound == approx(30 - 25, abs=1e-3)


def test_auto_is_exact_up_to_six_dimensions():
    assert [offered(fleet(3, n)).kind for n in (1, 2)] == ["exact", "interface"]


def test_devices_that_couple_nothing_get_no_coordinate():
    units = [turbine("free"), turbine("fast", ramp_mw_per_hour=2), turbine("nil", p_max_mw=0.0)]
    case = changed(CASE, generator=units, storage=[battery(energy_mwh=0.0, initial_mwh=0.0)])
    offer = offered(case)
    assert (offer.blocks[0].coordinates, offer.links) == (["tie_mw[0]", "cost_usd[0]"], [])


def test_exact_is_refused_before_any_projection_and_names_the_alternative():
    with pytest.raises(ExactRefusedError, match="interface"):
        offered(fleet(7), offer="exact", progress=lambda *_: pytest.fail("it began to project"))


def test_a_dso_that_chose_interface_never_publishes_exact():
    assert offered(fleet(1, offer={"kind": "interface"}), offer="exact").kind == "interface"


@pytest.mark.parametrize("physics", ["linear", "ac"])
@pytest.mark.parametrize(
    ("case", "offer", "kind", "reason"),
    [
        (fleet(3, 1), "auto", "exact", "at most 4 devices"),
        (fleet(3, 2), "auto", "interface", "over 4 devices"),
        (fleet(3, 2), "exact", "exact", "the call asked"),
        (fleet(1, offer={"kind": "interface"}), "exact", "interface", "the DSO's own setting"),
    ],
)
def test_the_round_says_which_construction_was_used_and_why(case, offer, kind, reason, physics):
    told = run_round(federation_of(case).with_physics(physics), offer=offer).round.dsos["dso"]
    projection = "exact" if physics == "linear" else "inner projection"
    assert (told.offer_kind, told.construction) == (kind, projection if kind == "exact" else kind)
    assert told.offer_reason.startswith(reason)


@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_interface_coordinates_do_not_depend_on_the_devices(physics):
    window = {"start": START, "end": START + timedelta(hours=2), "energy_mwh": 1.0}
    depot = {"id": "depot", "bus": 102, "p_max_mw": 1.0, "windows": [window]}
    cases = fleet(0, 0), fleet(1, 1, flexible_load=[depot]), fleet(30, 20)
    offers = [offered(case.with_physics(physics), offer="interface") for case in cases]
    names = [[c.name for c in o.coordinates] + [b.coordinates for b in o.blocks] for o in offers]
    assert names[0] == names[1] == names[2]


def test_an_offer_names_nothing_of_the_feeder():
    federation = bundled("t24d3-storage")
    text = make_offer(federation.dsos[0], call_for(federation), offer_id="o").model_dump_json()
    words = set(re.findall(r'"([^"]*)"', text))
    keys = {
        key
        for part in (Offer, Horizon, Coordinate, Block, Link, Independent, Totals)
        for key in part.model_fields
    }
    stated = {"o", "round", "dso-01", "interface", "2020-03-05T00:00:00"}
    coordinate = re.compile(r"(tie_mw|cost_usd|v\d+)\[\d+\]|w\d+")
    assert {word for word in words - keys if not coordinate.fullmatch(word)} == stated


def test_every_executor_gives_the_same_offer():
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as process:
        for case in (CASE, CASE.with_physics("ac")):
            assert (
                offered(case) == offered(case, executor=threads) == offered(case, executor=process)
            )


@pytest.mark.parametrize("kind", ["exact", "interface"])
def test_progress_counts_to_its_total_and_can_cancel(kind):
    seen = []
    offered(offer=kind, progress=lambda *step: seen.append(step))
    assert len(seen) >= CASE.profiles.periods
    assert seen == [(done + 1, len(seen)) for done in range(len(seen))]
    with pytest.raises(ZeroDivisionError):
        offered(offer=kind, progress=lambda *_: 1 / 0)


def test_the_deadline_holds_while_the_pool_is_busy():
    class Stuck:
        def submit(self, *_):
            futures.append(Future())
            return futures[-1]

    futures = []
    with pytest.raises(DeadlineError):
        offered(offer="exact", executor=Stuck(), deadline=datetime.now(UTC) + timedelta(seconds=1))
    assert [future.cancelled() for future in futures] == [True, True]


def test_a_call_for_another_horizon_names_the_cause():
    call = CALL.model_copy(update={"horizon": CALL.horizon.model_copy(update={"periods": 3})})
    with pytest.raises(HorizonError, match="has 2 periods, not 3"):
        make_offer(CASE, call, offer_id="offer")


def test_an_offer_has_no_independent_schedule_if_the_feeder_must_export():
    assert offered().independent.tie_mw == approx([1, 1])
    assert offered(feeder(network([0, -1], [(0, 1)]), {"load": [1]})).independent is None


@pytest.mark.parametrize("kind", ["exact", "interface"])
def test_band_and_polygon(kind):
    offer = offered(offer=kind)
    assert (tie_band(offer).lower_mw, tie_band(offer).upper_mw) == (approx([1, 1]), approx([3, 3]))
    corners = np.array(cost_polygon(offer, 1))
    assert corners[np.argsort(corners[:, 1])[:2]] == approx(np.array([[3, 0], [1, 50]]))
    x, y = corners.T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == approx(ConvexHull(corners).volume)


def test_the_solid_is_closed_and_faces_outward():
    mesh = region_3d(offered(fleet(2)), 0)
    vertices = np.array(mesh.vertices)
    assert (vertices.min(axis=0)[[0, 2]], vertices.max(axis=0)[[0, 2]]) == (
        approx([-1, 0]),
        approx([3, 2]),
    )
    assert np.linalg.det(vertices[mesh.triangles]).sum() / 6 == approx(ConvexHull(vertices).volume)
    assert region_3d(offered(offer="interface"), 0) is None
    assert region_3d(offered(), 0) is None  # the tie fixes the one turbine, so it is flat


@pytest.mark.parametrize("method", ["accelerated", "esp", "ve", "regularized"])
def test_an_exact_offer_holds_the_feeders_best_day_at_any_prices(method):
    case = fleet(2, 1)
    offer = offered(case, method=method)
    for prices in np.random.default_rng(0).uniform(-20, 60, (10, 2)):
        tie_mw, cost_usd = best_point(offer, prices)
        assert cost_usd + tie_mw @ prices == approx(best_day(case, CALL, prices), abs=1e-6)


@pytest.mark.parametrize("method", ["esp", "ve", "regularized"])
def test_every_method_gives_the_same_facets(method):
    case = fleet(2, 1)
    block, expected = (offered(case, method=name).blocks[0] for name in (method, "accelerated"))
    assert np.column_stack([block.A, block.b]) == approx(
        np.column_stack([expected.A, expected.b]), abs=1e-6
    )


@pytest.mark.parametrize("method", ["esp", "ve", "regularized"])
def test_every_method_projects_the_same_ac_region(method):
    case = fleet(2, 1).with_physics("ac")
    offers = [offered(case, method=name) for name in (method, "accelerated")]
    for prices in np.random.default_rng(0).uniform(-100, 300, (10, 2)):
        own, expected = (usd + mw @ prices for mw, usd in (best_point(o, prices) for o in offers))
        assert own == approx(expected, abs=1e-3)


def test_an_exact_offer_may_use_all_the_coefficients_that_a_message_holds(monkeypatch):
    case = fleet(2, 1)
    whole = offered(case, offer="exact")
    width, facets = len(whole.blocks[0].coordinates), max(len(block.b) for block in whole.blocks)
    needed = sum(len(link.terms) for link in whole.links) + 2 * width * (facets + width)
    monkeypatch.setattr(projection, "MAX_COEFFICIENTS", needed)
    assert offered(case, offer="exact") == whole
    monkeypatch.setattr(projection, "MAX_COEFFICIENTS", needed - 1)
    with pytest.raises(ExactRefusedError, match="facets"):
        offered(case, offer="exact")
