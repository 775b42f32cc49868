"""pandapower files, written by pandapower and compared with its own power flow."""

import json
import re
import sys

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from benchmarks.formats import verdict
from benchmarks.readers import ac_errors
from tests.grid.samples import DSO, FEEDER, changed, refusal, saved, saved_case
from tieline.grid import load_federation, read_network
from tieline_federation.local import run_round

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 0.3}
TRAFO = {
    **{"sn_mva": 25, "vn_hv_kv": 115, "vn_lv_kv": 21, "vkr_percent": 0.4, "vk_percent": 12},
    **{"pfe_kw": 14, "i0_percent": 0.3, "shift_degree": 150, "tap_neutral": 0},
    **{"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "tap_side": "hv"},
}


@pytest.fixture(scope="module")
def original():
    """Two transformers, a busbar coupler, and a ring that is open at one end of line 3."""
    net = pp.create_empty_network(sn_mva=5, f_hz=60)
    pp.create_bus(net, 110, index=7)
    pp.create_buses(net, 5, 20, index=[10, 11, 12, 13, 14])
    pp.create_ext_grid(net, 7, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 7, 10, tap_pos=2, **TRAFO)
    pp.create_transformer_from_parameters(net, 7, 11, tap_pos=1, parallel=2, **TRAFO)
    pp.create_switch(net, 10, 11, "b")
    for start, end in ((10, 12), (12, 13), (11, 14), (14, 13)):
        pp.create_line_from_parameters(net, start, end, 3.0, g_us_per_km=2, **CABLE)
    pp.create_switch(net, 13, 3, "l", closed=False)
    pp.create_load(net, 13, 4.0, 1.0, scaling=0.5)
    pp.create_load(net, 11, 1.0, 0.5)
    pp.create_load(net, 12, 9.0, in_service=False)
    pp.create_sgen(net, 14, 1.5, 0.2)
    return net


@pytest.fixture
def read(tmp_path):
    return lambda net: read_network(saved(tmp_path / "net.json", pp.to_json(net)))


def test_totals_switches_and_ratings(net, read):
    network = read(net)
    assert (network.buses.load_mw.sum(), network.buses.load_mvar.sum()) == (3, 1)
    assert network.static_generators.p_mw.tolist() == [1.5]
    assert network.bus_index(11) == network.bus_index(10)
    assert network.branches.rating_mva == approx([0.3 * 20 * 3**0.5] * 3 + [25, 50])
    notes = " ".join(network.notes)
    assert "line 3" in notes and "1 load" in notes and "join 1 bus" in notes


def setting(table, **columns):
    def change(net):
        for column, value in columns.items():
            net[table][column] = value

    return change


def three_windings(open_side=None, **keys):
    def change(net):
        low = pp.create_bus(net, 10)
        ratings = {
            "sn_hv_mva": 40,
            "sn_mv_mva": 25,
            "sn_lv_mva": 15,
            "pfe_kw": 30,
            "i0_percent": 0.8,
        }
        ratings |= {"vk_hv_percent": 10, "vk_mv_percent": 7, "vk_lv_percent": 12}
        ratings |= {"vkr_hv_percent": 0.3, "vkr_mv_percent": 0.35, "vkr_lv_percent": 0.4}
        taps = {"tap_pos": 3, "tap_neutral": 0, "tap_step_percent": 1.2, "tap_step_degree": 0.0}
        taps |= {"tap_changer_type": "Ratio", "shift_mv_degree": 150, "shift_lv_degree": 30}
        pp.create_transformer3w_from_parameters(
            net, 7, 12, low, 112, 20.5, 10.2, **ratings, **taps, **keys
        )
        pp.create_load(net, low, 3.0, 1.0)
        if open_side:
            pp.create_switch(net, open_side, 0, "t3", closed=False)

    return change


VARIATIONS = {
    "three windings": three_windings(tap_side="hv"),
    "three windings, tap at lv": three_windings(tap_side="lv"),
    "three windings, tap at the star": three_windings(tap_side="mv", tap_at_star_point=True),
    "three windings, hv tap at the star": three_windings(tap_side="hv", tap_at_star_point=True),
    "three windings, one open": three_windings(12, tap_side="hv"),
    "motor": lambda net: pp.create_motor(
        net, 12, 0.8, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.9
    ),
    "as it is": lambda net: None,
    "meshed": setting("switch", closed=True),
    "switch with impedance": setting("switch", z_ohm=0.1),
    "tap on the low side": setting("trafo", tap_side="lv", tap_step_degree=20.0),
    "phase shifter": setting("trafo", tap_changer_type="Ideal"),
    "no tap changer": setting("trafo", tap_changer_type=None),
    "open transformer": lambda net: pp.create_switch(net, 7, 0, "t", closed=False),
    "other elements": lambda net: (
        pp.create_shunt(net, 12, q_mvar=-0.4, p_mw=0.01, vn_kv=21, step=2, max_step=3),
        pp.create_ward(net, 13, 0.1, 0.2, 0.3, 0.4),
        pp.create_storage(net, 14, -0.3, 1.0),
        pp.create_impedance(net, 12, 14, 0.01, 0.02, 2, gf_pu=0.01, bt_pu=0.02),
    ),
}


@pytest.mark.parametrize("variation", VARIATIONS)
def test_the_ac_flow_is_pandapowers(net, tmp_path, variation):
    VARIATIONS[variation](net)
    _, voltage_pu, angle_deg, slack_mva = ac_errors(net, tmp_path / "net.json")
    assert voltage_pu < 1e-9 and angle_deg < 1e-7 and slack_mva < 1e-7


@pytest.mark.parametrize(
    "change",
    [
        lambda net: pp.create_xward(net, 12, 0.4, 0.1, 0.2, 0.3, 0.5, 6.0, 1.01),
        lambda net: pp.create_ext_grid(net, 14, vm_pu=0.98, va_degree=-150.5),
        lambda net: (
            pp.create_ext_grid(net, 10, 0.99, -150.2),
            pp.create_ext_grid(net, 12, 1.0, -150),
        ),
    ],
)
def test_other_sources_give_pandapowers_flow(net, tmp_path, change):
    change(net)
    assert verdict(net, tmp_path / "net.json") == "agrees: the same voltages and power"


def test_a_star_point_is_not_counted_among_the_files_buses(net, tieline):
    three_windings(tap_side="hv")(net)
    pp.to_json(net, "net.json")
    assert json.loads(tieline("check", "net.json", "--json")[1])["buses"] == len(net.bus)


def test_a_bus_out_of_service_takes_its_load_along(net, read):
    net.bus.loc[13, "in_service"] = False
    network = read(net)
    assert (network.buses.load_mw.sum(), network.isolated_buses) == (1, {13})


def test_generators_costs_and_dc_lines(net, read):
    pp.create_gen(net, 12, 1.0, min_p_mw=1, max_p_mw=5)
    pp.create_pwl_cost(net, 0, "gen", [[1, 2, 10], [2, 5, 30]])
    pp.create_sgen(net, 13, 0.0, controllable=True, min_p_mw=0, max_p_mw=2)
    pp.create_poly_cost(net, 1, "sgen", 20, cp0_eur=3, cp2_eur_per_mw2=1)
    pp.create_dcline(net, 12, 14, 2.0, 10, 0.1, 1, 1)
    network = read(net)
    assert network.generators.cost_curve(1, 2).usd_per_hour == approx([10, 20, 110])
    assert network.generators.cost_curve(2, 2).usd_per_hour == approx([3, 24, 47])
    assert network.dc_line_ends.p_mw == approx([-2, 1.7])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 12, 1, -10, 1, 90), "table 'svc': 1 in service"),
        (setting("line", r_ohm_per_km=np.nan), "column r_ohm_per_km: is empty"),
        (setting("load", bus=99), "load 0: there is no bus 99"),
        (setting("trafo", tap_dependency_table=True), "trafo 0: characteristic tables"),
    ],
)
def test_what_cannot_be_modelled_is_refused(net, read, change, message):
    change(net)
    assert message in refusal(read, net)


def test_a_module_that_a_file_names_is_not_imported(net, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(saved(tmp_path / "named_in_file.py", "class Thing: ...").parent)
    document = json.loads(pp.to_json(net))
    document["_object"]["name"] = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    document["_object"]["load"]["_module"] = "named_in_file"
    network = read_network(saved(tmp_path / "net.json", json.dumps(document)))
    assert network.buses.load_mw.sum() == 3
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [("[" * 100_000, "nested too deeply"), ('{"A": []}', "is not a network"), ("{", "not valid")],
    ids=range(3),
)
def test_other_json_is_refused(tmp_path, text, message):
    assert message in refusal(read_network, saved(tmp_path / "net.json", text))


def test_a_feeder_gives_the_same_offer_from_both_formats(tmp_path):
    net = pp.create_empty_network(sn_mva=1)  # FEEDER's base is 10 MVA and 40 ohms.
    pp.create_buses(net, 4, 20, index=[10, 20, 30, 40], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 10)
    pp.create_loads(net, [20, 30, 40], [1.0, 0.5, 1.5], [0.4, 0.2, 0.3])
    for start, end, r, x, ka in (
        (10, 20, 0.4, 0.8, 99999),
        (30, 20, 0.6, 0.4, 5 / 20 / 3**0.5),
        (20, 40, 1.0, 0.6, 99999),
    ):
        pp.create_line_from_parameters(net, start, end, 2.0, r, x, 0, ka)
    text = DSO + "[limits]\nv_min_pu = 0.99\nv_max_pu = 1.002\n"
    text = changed(text, ("[load]", "[load]\nshed_limit = 0.9"))

    def offer(name, content):
        files = {name: content, "north.toml": changed(text, ("feeder.m", name))}
        federation = load_federation(saved_case(tmp_path, files))
        made = run_round(federation, offer="exact").offers["north"].model_dump_json()
        return [float(number) for number in re.findall(r"-?\d[\d.e+-]*(?=[],}])", made)]

    from_matpower = approx(offer("feeder.m", FEEDER), abs=1e-7)
    assert offer("feeder.json", pp.to_json(net)) == from_matpower
    net.line.loc[2, "r_ohm_per_km"] *= 1.01
    assert offer("feeder.json", pp.to_json(net)) != from_matpower
