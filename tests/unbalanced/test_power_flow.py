"""The three-phase power flow, against OpenDSS, power-grid-model and pandapower."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import power_grid_model as pgm
import pytest
from scipy import sparse

from tests.model.federations import changed
from tests.unbalanced import dss_judge
from tests.unbalanced.feeders import (
    BASES,
    SOURCE,
    VALLEY,
    nominal,
    small,
    tie_mva,
    voltages_pu,
    written,
)
from tieline.errors import InputError
from tieline.grid import dump_dso, load_dso, parse_dso
from tieline.grid.network.topology import switched
from tieline_dso.model.physics.ac import linear

TO_LOW = "New Transformer.{0} Buses=[mid {0}] Conns=[{1}] kVs=[12.47 4.16] kVAs=[3000 3000] XHL=5\n"
UNEVEN = "New Load.{0} Phases=1 Bus1={0}.1.2 Conn=delta kV=4.16 kW=300 kvar=90\n"
TO_GROUND = "New Load.{0}_g Phases=1 Bus1={0}.3 kV=2.4 kW=200 kvar=40\n"
EQUIPMENT = "".join(
    [
        *(
            (TO_LOW + UNEVEN + TO_GROUND).format(*one)
            for one in [("yy", "wye wye"), ("dy", "delta wye")]
        ),
        *((TO_LOW + UNEVEN).format(*one) for one in [("yd", "wye delta"), ("dd", "delta delta")]),
        """New Transformer.open1 Phases=1 Buses=[mid.1 open.1.2] kVs=[7.2 4.16] kVAs=[900 900] XHL=2
New Transformer.open2 Like=open1 Buses=[mid.2 open.2.3]
New Load.open Bus1=open Conn=delta kV=4.16 kW=400 PF=0.9
New Transformer.split Phases=1 Windings=3 Buses=[mid.3 home.1.0 home.0.2]
~ kVs=[7.2 .12 .12] kVAs=[50 50 50]
~ XHL=2 XHT=2 XLT=1.3 %NoLoadLoss=0.3 %IMag=1
New Load.lamp Phases=1 Bus1=home.2 kV=0.12 kW=9 PF=0.9
New Load.stove Phases=1 Bus1=home.1.2 kV=0.24 kW=15 PF=1
New Transformer.four Buses=[mid four.1.2.3.4] Conns=[delta wye]
~ kVs=[12.47 0.48] kVAs=[500 500] XHL=4
New Reactor.earth Phases=1 Bus1=four.4 Bus2=four.0 R=0.3 X=0
New Line.wires Phases=4 Bus1=four.1.2.3.4 Bus2=shop.1.2.3.4 R1=0.02 X1=0.02 R0=0.05 X0=0.06 Length=1
New Load.shop Phases=1 Bus1=shop.2.4 kV=0.277 kW=40 PF=0.9 RNeut=2
New Load.star Bus1=dd.1.2.3.4 kV=4.16 kW=150 Model=2
New Load.two Phases=2 Bus1=mid.1.3 kV=12.47 kW=120 PF=0.9
New AutoTrans.auto Buses=[mid auto] Conns=[series wye] kVs=[12.47 4.16] kVAs=[2000 2000] XHX=5
New Load.auto Bus1=auto kV=4.16 kW=250
New Reactor.series Bus1=mid Bus2=far X=1.5 R=0.1
New Capacitor.delta Bus1=far Conn=delta kV=12.47 kvar=450
New Line.spur Bus1=far Bus2=dy2 Length=9 C1=300 C0=300
New Line.loop Bus1=mid Bus2=dy2 Length=4
Open Line.spur 2
New Generator.old Bus1=far kV=12.47 kW=300 PF=0.95
New PVSystem.roof Phases=1 Bus1=yy.2 kV=2.4 Pmpp=80 kVA=90
Set LoadMult=0.8
""",
    ]
)


def assert_agrees(case, network, state, ungrounded=(), commands=()):
    circuit = dss_judge.solved(case.file.parent / case.config.network, *commands).ActiveCircuit
    theirs = dss_judge.voltages_pu(dss_judge.phasors_pu(circuit), ungrounded)
    assert voltages_pu(network, state) == pytest.approx(theirs, abs=1e-6)
    assert tie_mva(state) == pytest.approx(-complex(*circuit.TotalPower) / 1e3, abs=1e-6)


@pytest.fixture(scope="module")
def valley():
    case = load_dso(VALLEY / "dso-01.toml")
    return replace(case, profiles=case.profiles.with_columns({"load": np.ones(24)}))


def test_every_kind_of_equipment_agrees_with_opendss(tmp_path):
    case = small(tmp_path, EQUIPMENT)
    assert_agrees(case, *nominal(case), ungrounded={"yd", "dd", "open"})


@pytest.mark.parametrize("dense_gain", [0, np.inf])
def test_any_steps_agree_with_opendss(valley, monkeypatch, dense_gain):
    monkeypatch.setattr(linear, "_DENSE_GAIN", dense_gain)
    steps = {"reg_a": -16, "reg_b": 16, "reg_c": 3, "mill": 0}
    moves = [steps[one.name] - one.position for one in valley.network.unbalanced.steps]
    commands = [f"edit transformer.reg_{k} wdg=2 tap={1 + steps[f'reg_{k}'] / 160}" for k in "abc"]
    commands += ["edit capacitor.mill states=[0]", "set controlmode=off"]
    assert_agrees(valley, *nominal(valley, moves), {"crusher"}, commands)


def test_switching_agrees_with_opendss(valley):
    elements = valley.network.unbalanced.elements
    row = dict(zip(elements.name, elements.row, strict=True))
    network = switched(valley.network, {row["line.farm"]: False, row["line.backfeed"]: True})
    case = parse_dso(dump_dso(replace(valley, network=network)))
    commands = ["solve", "set controlmode=off", "disable line.farm", "enable line.backfeed"]
    assert_agrees(replace(case, file=valley.file), *nominal(case), {"crusher"}, commands)


def test_every_load_model_agrees_with_opendss_in_every_range_of_voltage(tmp_path):
    loads = "".join(
        f"New Load.m{model}_{k} Bus1=mid kV={12.47 / pu} kW=40 kvar=25 Model={model} CVRWatts=0.7 "
        f"CVRVars=3 ZIPV=[0.2 0.3 0.5 0.6 -0.1 0.5 0] Conn={'delta' if k % 2 else 'wye'}\n"
        for model in range(1, 9)
        for k, pu in enumerate([0.45, 0.8, 0.93, 1.0, 1.04, 1.2])
    )
    case = small(tmp_path, loads)
    assert_agrees(case, *nominal(case))


@pytest.mark.parametrize("dense_gain", [0, np.inf])
def test_slopes_are_those_of_the_power_flow(valley, monkeypatch, dense_gain):
    monkeypatch.setattr(linear, "_DENSE_GAIN", dense_gain)
    case = changed(valley, tie={"voltage_range_pu": (1.0, 1.05)})
    network, state = nominal(case, [-2.3, 1.2, 0.4, -0.5])
    every, nudges = np.arange(len(network.names)), 1e-5 * np.eye(network.layout.width)
    loaded = every[np.abs(state.readings[0]) > 0.1]
    slopes = network.slopes(
        state, 0 * loaded, loaded, network.directions(sparse.eye_array(len(nudges), format="csr"))
    )
    up, down = (network.solve(state.injections[0] + way * nudges).readings for way in (1, -1))
    differences = (up - down).T[loaded] / 2e-5
    assert set(np.array(network.names)[loaded]) >= {"tie", "voltage", "rating", "unbalance"}
    assert (np.abs(slopes - differences).max(axis=1) < 2e-3 * np.abs(differences).max(axis=1)).all()


@pytest.mark.parametrize("seed", range(3))
def test_power_grid_model_agrees_on_seeded_feeders(tmp_path, seed):
    rng, count, volts = np.random.default_rng(seed), 25, 11e3
    node, line, load, source = (
        pgm.initialize_array("input", kind, size)
        for kind, size in (
            ("node", count),
            ("asym_line", count),
            ("asym_load", count - 1),
            ("source", 1),
        )
    )
    node["id"], node["u_rated"] = np.arange(count), volts
    source[["id", "node", "status", "u_ref", "sk", "rx_ratio", "z01_ratio"]] = (
        900,
        0,
        1,
        1.03,
        2e8,
        0.2,
        2,
    )
    z1 = volts**2 / 2e8 * (0.2 + 1j) / np.hypot(0.2, 1)
    script = (
        f"Set DefaultBaseFrequency=50\nNew Circuit.seeded Bus1=n0 BasekV=11 pu=1.03 R1={z1.real} "
    )
    script += f"X1={z1.imag} R0={2 * z1.real} X0={2 * z1.imag}\n"
    ends = [*((int(rng.integers(k)), k) for k in range(1, count)), (3, count - 1)]  # with one loop
    line["id"], line["from_status"], line["to_status"] = 100 + np.arange(count), 1, 1
    line["from_node"], line["to_node"] = np.transpose(ends)
    for k, (start, end) in enumerate(ends):
        script += f"New Line.l{k} Bus1=n{start} Bus2=n{end} Length=1"
        for letter, own, mutual, unit in (
            ("r", 0.4, 0.1, 1),
            ("x", 0.7, 0.3, 1),
            ("c", 90, -20, 1e-9),
        ):
            cells = dict(
                zip(
                    ["aa", "ba", "bb", "ca", "cb", "cc"],
                    rng.uniform(0.8, 1.2, 6) * [own, mutual, own, mutual, mutual, own],
                    strict=True,
                )
            )
            for cell, value in cells.items():
                line[f"{letter}_{cell}"][k] = value * unit
            script += " {}matrix=[{} | {} {} | {} {} {}]".format(letter, *cells.values())
        script += "\n"
    load["id"], load["node"], load["status"] = 200 + np.arange(count - 1), np.arange(1, count), 1
    load["type"] = rng.integers(3, size=count - 1)  # constant power, impedance and current
    load["p_specified"], load["q_specified"] = rng.uniform(0, [[[3e5]], [[1e5]]], (2, count - 1, 3))
    for one in load:
        for phase in range(3):
            script += f"New Load.d{one['node']}_{phase} Phases=1 Bus1=n{one['node']}.{phase + 1} "
            script += (
                f"kV={11 / 3**0.5} kW={one['p_specified'][phase] / 1e3} VMinpu=0.6 VMaxpu=1.5 "
            )
            script += f"kvar={one['q_specified'][phase] / 1e3} Model={(1, 2, 5)[one['type']]}\n"
    model = pgm.PowerGridModel(
        {"node": node, "asym_line": line, "asym_load": load, "source": source}
    )
    theirs = model.calculate_power_flow(symmetric=False, error_tolerance=1e-12)

    network, state = nominal(load_dso(written(tmp_path, f"{script}Set VoltageBases=[11]\nCalcV")))
    expected = {
        f"n{k}.{phase + 1}": pu for (k, phase), pu in np.ndenumerate(theirs["node"]["u_pu"])
    }
    assert np.ptp(theirs["node"]["u_pu"]) > 0.02
    assert voltages_pu(network, state) == pytest.approx(expected, abs=1e-8)
    assert tie_mva(state).real == pytest.approx(theirs["source"]["p"].sum() / 1e6, abs=1e-7)


def asymmetric_net(vector_group, shift):
    net = pp.create_empty_network(sn_mva=5)
    high, low, middle, end = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4, 0.4))
    pp.create_ext_grid(net, high, vm_pu=1.02, s_sc_max_mva=80, rx_max=0.3, x0x_max=2, r0x0_max=0.2)
    zero = {
        "vk0_percent": 5,
        "vkr0_percent": 1,
        "mag0_percent": 900,
        "mag0_rx": 0.1,
        "si0_hv_partial": 0.8,
    }
    tap = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 1,
        "tap_step_percent": 2.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(
        net, high, low, 0.4, 20, 0.41, 1.2, 6, 0, 0, shift, vector_group=vector_group, **zero, **tap
    )
    for ends in ((low, middle), (middle, end)):
        zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}
        pp.create_line_from_parameters(net, *ends, 0.15, 0.2, 0.08, 260, 0.27, **zero)
    pp.create_asymmetric_load(net, end, p_a_mw=0.03, p_b_mw=0.005, q_a_mvar=0.01, scaling=0.9)
    pp.create_asymmetric_load(net, middle, p_b_mw=0.02, q_c_mvar=0.004, type="delta")
    pp.create_asymmetric_sgen(net, middle, p_c_mw=0.01)
    pp.create_load(net, middle, 0.04, 0.01)
    return net


@pytest.mark.parametrize(("vector_group", "shift"), [("Dyn", 150), ("YNyn", 0)])
def test_asymmetric_loads_agree_with_pandapower(tmp_path, vector_group, shift):
    net = asymmetric_net(vector_group, shift)
    pp.to_json(net, tmp_path / "net.json")
    pp.runpp_3ph(net, tolerance_mva=1e-12, numba=False)
    case = load_dso(written(tmp_path, "", network="net.json"))
    network, state = nominal(case)
    theirs = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
    assert [*voltages_pu(network, state).values()] == pytest.approx(theirs, abs=1e-5)
    assert case.network.account.in_file == pytest.approx(case.network.account.read)


def test_asymmetric_loads_need_zero_sequence_data(tmp_path):
    net = asymmetric_net("Dyn", 150)
    net.line.loc[1, "r0_ohm_per_km"], net.trafo["vector_group"] = np.nan, None
    pp.to_json(net, tmp_path / "net.json")
    with pytest.raises(
        InputError, match=r"(?s)net.json: line 1: needs r0_ohm.*trafo 0: needs a vector_group"
    ):
        load_dso(written(tmp_path, SOURCE + BASES, network="net.json"))
