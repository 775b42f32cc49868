"""Offers and setpoints of unbalanced feeders, judged by OpenDSS from the setpoints and steps."""

import csv
import io
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import pytest

from tests.model import surprises
from tests.model.checks import best_point
from tests.model.federations import call_for, changed, federation_of
from tests.unbalanced import dss_judge, orders
from tests.unbalanced.feeders import VALLEY, small
from tieline.client import DsoClient
from tieline.grid import load_federation
from tieline_dso.model import Delivery, TieLimits, make_offer
from tieline_dso.model.feeder import FeederProgram
from tieline_federation import Federation
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

UNGROUNDED = {"crusher"}
REGULATED = """New Transformer.reg Buses=[mid out] kVs=[12.47 12.47] kVAs=[9000 9000]
~ XHL=0.01 %LoadLoss=0.001
New RegControl.reg Transformer=reg Winding=2 VReg=120 PTRatio=60
New Line.long Bus1=out Bus2=end R1=0.5 X1=0.5 R0=1 X0=1.5 Length=8
"""


def hours(federation, first, periods):
    return federation.window(federation.tso.profiles.starts[first], periods)


def ordered_at(case, prices):
    prices = np.array(prices, float)
    offered = make_offer(
        case, call_for(federation_of(case), prices=prices.tolist()), offer_id="offer"
    )
    return orders.delivered(case, offered, *best_point(offered.offer, prices), prices)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["auto", "interface"])
def test_the_offer_holds_the_region_and_every_order_is_delivered(kind):
    (case,) = load_federation(VALLEY).dsos
    case = changed(case, model={"loss_cost": 0.0})
    ordered = partial(orders.ordered, ungrounded=UNGROUNDED)
    found = surprises.shares(case, surprises.calm_offer(case, kind), ordered)
    assert [name for name, (_, outcome) in found.items() if not outcome.is_delivered] == []
    assert min(share for share, _ in found.values()) > (0.9 if kind == "auto" else 0.75)


def test_a_round_is_near_the_central_optimum_and_holds_in_opendss():
    federation = hours(load_federation(VALLEY), 11, 4)
    both, (case,) = run_round(federation), federation.dsos
    delivery = both.deliveries["dso-01"]
    verdict = dss_judge.judge(case, delivery, UNGROUNDED)
    assert verdict.tie_mw == pytest.approx(both.outcome.tie_mw["dso-01"], abs=1e-3)
    assert orders.keeps_limits(case, verdict)
    assert verdict.beyond_pu(0.95, 1.05) > -0.007, "A limit binds, to within a step."
    ours = dict(zip(delivery.phases.nodes, np.transpose(delivery.phases.voltage_pu), strict=True))
    assert all(ours[node] == pytest.approx(pu, abs=1e-6) for node, pu in verdict.voltage_pu.items())
    assert both.outcome.total_cost == pytest.approx(solve_central(federation).total_cost, abs=1.0)


def test_steps_move_only_as_far_as_the_limits_ask(tmp_path):
    plant = {"id": "pv", "bus": "end", "capacity_mw": 4.0, "profile": "sun", "curtail_cost": 60.0}
    script = REGULATED + "New Load.end Bus1=end kV=12.47 kW=1200 PF=0.95 Model=2\n"
    wide = small(tmp_path, script, renewable=[plant], limits={"v_min_pu": 0.85, "v_max_pu": 1.15})
    (start,) = (one.position for one in wide.network.unbalanced.steps)
    assert ordered_at(wide, [30, 30]).taps == {"reg": [start, start]}

    case = changed(wide, limits={"v_min_pu": 0.95, "v_max_pu": 1.05})
    delivery = ordered_at(case, [30, 30])
    first, second = delivery.taps["reg"]
    assert first == start > second
    assert delivery.renewables["pv"].curtailed_mw[0] == 0
    assert orders.keeps_limits(case, dss_judge.judge(case, delivery))
    lazier = delivery.model_copy(update={"taps": {"reg": [first, second + 1]}})
    assert not orders.keeps_limits(case, dss_judge.judge(case, lazier))


def test_steps_that_a_caller_holds_stay_where_they_are(tmp_path):
    plant = {"id": "pv", "bus": "end", "capacity_mw": 4.0, "profile": "sun", "curtail_cost": 60.0}
    script = REGULATED + "New Load.end Bus1=end kV=12.47 kW=1200 PF=0.95 Model=2\n"
    case = small(tmp_path, script, renewable=[plant], limits={"v_min_pu": 0.95, "v_max_pu": 1.05})
    feeder = FeederProgram(case, TieLimits(-10, 10), groups=1)
    assert feeder.best_at([30, 30]).x[feeder.controls][:, feeder.is_stepped].any()
    feeder.hold(feeder.is_stepped, np.zeros(feeder.controls.shape))
    assert not feeder.best_at([30, 30]).x[feeder.controls][:, feeder.is_stepped].any()


def test_a_capacitor_is_switched_where_a_limit_needs_it(tmp_path):
    script = """New Line.long Bus1=mid Bus2=end R1=0.3 X1=0.9 R0=1 X0=2 Length=7
New Load.end Bus1=end kV=12.47 kW=1100 kvar=900
New Capacitor.bank Bus1=end kV=12.47 kvar=[700 700] NumSteps=2
New CapControl.bank Capacitor=bank Element=Line.long Type=current OnSetting=0.1 OffSetting=0.01
"""
    case = small(tmp_path, script, limits={"v_min_pu": 0.955, "v_max_pu": 1.005})
    delivery = ordered_at(case, [30, 30])
    assert delivery.capacitors == {"bank": [2, 1]}
    verdict = dss_judge.judge(case, delivery)
    assert orders.keeps_limits(case, verdict)
    assert verdict.tie_mw == pytest.approx(delivery.tie_mw, abs=1e-3)


@pytest.mark.parametrize(
    ("script", "limits", "binding"),
    [
        ("Edit Line.trunk NormAmps=100\n", {}, "loading"),
        ("", {"max_unbalance": 0.01}, "unbalance"),
    ],
)
def test_a_single_phase_plant_is_held_by_its_conductor_or_the_unbalance(
    tmp_path, script, limits, binding
):
    plant = {"id": "pv", "bus": "mid", "phases": [2], "capacity_mw": 1.2, "profile": "sun"}
    case = small(tmp_path, script, renewable=[plant | {"curtail_cost": 9.0}], limits=limits)
    delivery = ordered_at(case, [30, 30])
    reached = getattr(dss_judge.judge(case, delivery), binding)[1]
    assert delivery.renewables["pv"].curtailed_mw[1] > 0.1
    assert reached == pytest.approx(limits.get("max_unbalance", 1.0), rel=1e-3)


def test_setpoints_stay_clear_of_where_a_load_model_jumps(tmp_path):
    """The load sits just where OpenDSS has two solutions, unless the turbine moves the voltage."""
    script = "New Load.cvr Bus1=mid kV=12.47 kW=3000 kvar=1500 Model=4 VMinpu=0.9565\n"
    turbine = {"id": "gt", "bus": "mid", "p_max_mw": 0.2, "q_max_mvar": 0.4, "cost": [[0.2, 20.0]]}
    case = small(tmp_path, script, generator=[turbine], limits={"v_min_pu": 0.9})
    offered = make_offer(case, call_for(federation_of(case), prices=[20.0, 20.0]), offer_id="offer")
    ends = [best_point(offered.offer, np.full(2, price)) for price in (-50.0, 90.0)]
    for share in np.linspace(0, 1, 5):
        tie_mw, cost_usd = (
            share * np.array(a) + (1 - share) * np.array(b) for a, b in zip(*ends, strict=True)
        )
        delivery = orders.delivered(case, offered, tie_mw, cost_usd, [20, 20])
        for from_pu in (0.9, 1.1):
            commands = [f"edit vsource.source pu={from_pu}", "solve", "edit vsource.source pu=1"]
            verdict = dss_judge.judge(case, delivery, commands=commands)
            assert verdict.tie_mw == pytest.approx(delivery.tie_mw, abs=1e-3)


def test_rolling_operation_with_switching_over_http():
    federation = load_federation(VALLEY)
    start, (filed,) = federation.tso.profiles.starts[11], federation.dsos
    with Federation(federation) as fed:
        http = fed.dsos["dso-01"]
        dso = DsoClient(str(http.base_url), http.headers["authorization"].split()[1])

        def delivery_of(done):
            assert done.status == "complete"
            return Delivery.model_validate(http.get(f"/v1/rounds/{done.id}/delivery").json())

        first = fed.run_round(start=start, periods=3)
        taps = delivery_of(first).taps
        assert dso.setpoints("regulator.reg_a").steps == taps["reg_a"]
        table = [*csv.DictReader(io.StringIO(http.get(f"/v1/rounds/{first.id}/voltages.csv").text))]
        assert {row["phase"] for row in table if row["bus"] == "crusher"} == {"1-2", "2-3", "3-1"}
        assert "steps" in http.get(f"/v1/rounds/{first.id}/setpoints.csv").text.splitlines()[0]
        for path in (f"/v1/rounds/{first.id}", f"/v1/rounds/{first.id}/offers/dso-01"):
            said = fed.tso.get(path).raise_for_status().text
            assert not [word for word in ("reg_a", "village", "crusher", "farm") if word in said]

        # The farm moves to the other lateral, with no regulator between its plant and the town.
        rows = {branch.name: branch.row for branch in dso.branches()}
        dso.switch(rows["line.backfeed"], closed=True)
        dso.switch(rows["line.farm"], closed=False)
        in_force = dso.setpoints_in_force()
        assert (in_force.warnings, in_force.limit_broken_until) == ([], None)
        assert any(one.repaired for one in in_force.ders)
        told = next(one.steps for one in in_force.ders if one.der == "regulator.reg_a")

        second = fed.run_round(start=start + timedelta(hours=1), periods=3, after=first.id)
        began = http.get(f"/v1/rounds/{second.id}/starting").json()
        assert began["regulator.reg_a"]["value"] == told[0]
        case = replace(filed, profiles=hours(federation, 12, 3).dsos[0].profiles)
        commands = ["disable line.farm", "enable line.backfeed"]
        verdict = dss_judge.judge(case, delivery_of(second), UNGROUNDED, commands)
        assert orders.keeps_limits(case, verdict)
        assert verdict.tie_mw == pytest.approx(delivery_of(second).tie_mw, abs=1e-3)

        assert dso.switch(rows["line.backfeed"], closed=False).dead_buses == ["farm", "house"]
        assert dso.setpoints("farm-solar").p_mw == [0, 0, 0]
