"""A small grid of our own in SimBench's layout, from `init` to a round that pandapower judges."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

from benchmarks.real_grids import judged
from tests.grid.samples import DSO, TSO, changed, refusal, saved_case
from tieline.client import Setpoints
from tieline.grid import dump_dso, load_dso, load_federation, load_tso, parse_dso
from tieline_federation import Federation
from tieline_tso.model import clear

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

# Three days, of which the second has 23 hours.
TIMES = pd.date_range("2016-03-26", periods=71, freq="h", tz="Europe/Berlin")
WAVE = np.sin(np.arange(71) / 3)


@pytest.fixture(scope="module")
def original():
    """Its wind overloads a line and a transformer, and its voltage is below 1 pu at full load."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110)
    pp.create_buses(net, 3, 20, min_vm_pu=0.93, max_vm_pu=1.04)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.create_ext_grid(net, 0, vm_pu=0.97)
    pp.create_transformer_from_parameters(net, 0, 1, 6, 110, 20, 0.4, 8, 30, 0.9, shift_degree=150)
    pp.create_lines_from_parameters(net, [1, 1], [2, 3], 4, 0.3, 0.12, 250, [0.12, 0.3])
    pp.create_loads(
        net, [2, 2, 3], [1.0, 0.6, 0.8], [0.3, 0.2, 0.4], profile=["home", "shop", "shop"]
    )
    pp.create_sgens(
        net, [2, 3, 3], [8.0, 5.0, 0.0], sn_mva=[8, 5.5, 0], profile=["wind", "wind", "sun"]
    )
    net.sgen.index = [0, 4, 7]
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -1.0, 2.0
    pp.create_storage(net, 3, -0.5, 1.0, soc_percent=20, sn_mva=0.5, efficiency_percent=0.95)
    times = {"time": TIMES.strftime("%d.%m.%Y %H:%M")}
    loads = {"home_pload": 0.6 + 0.4 * WAVE, "home_qload": 0.5 * WAVE}
    loads |= {"shop_pload": 0.5 - 0.5 * WAVE, "shop_qload": 1.3 + 0 * WAVE}
    net.profiles = {
        "load": pd.DataFrame(times | loads),
        "renewables": pd.DataFrame(times | {"wind": WAVE.clip(-2.3e-6), "sun": WAVE**2}),
        "powerplants": pd.DataFrame(times),
        "storage": pd.DataFrame(times | {"wind": WAVE}),
    }
    return net


@pytest.fixture
def draft(tieline):
    def run(net, *more):
        pp.to_json(net, "grid.json")
        code, out, error = tieline("init", "mine", "--dso", "grid.json", *more)
        assert code == 0, error
        return out

    return run


def absolute(net):
    def frame(table, column, source, suffix=""):
        shapes = net.profiles[source][list(net[table].profile + suffix)].to_numpy()
        return pd.DataFrame(shapes * net[table][column].to_numpy(), columns=net[table].index)

    return {
        ("load", "p_mw"): frame("load", "p_mw", "load", "_pload"),
        ("load", "q_mvar"): frame("load", "q_mvar", "load", "_qload"),
        ("sgen", "p_mw"): frame("sgen", "p_mw", "renewables"),
    }


def edit(old, new, file=Path("mine/dso-01.toml")):
    file.write_text(changed(file.read_text(), (old, new)))


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.sweep
def test_a_draft_clears_any_day_as_pandapower_finds_it(net, draft, controls):
    assert "infeasible" not in draft(net)
    if controls:
        edit("# voltage_range_pu", "voltage_range_pu")
        edit("# reactive = true  ", "reactive = true  ")
    with Federation("mine") as federation:
        done = federation.run_round(start=datetime(2016, 3, 28, 8), periods=12)
        listed = federation.dsos["dso-01"].get(f"/v1/rounds/{done.id}/setpoints").json()
        order = federation.dsos["dso-01"].get(f"/v1/rounds/{done.id}").json()["order"]
    setpoints = {own["der"]: Setpoints(**own) for own in listed}
    assert [*setpoints] == ["sgen-0", "sgen-4", "sgen-7", "storage-0", *["tap-changer"] * controls]
    assert any(setpoints["sgen-4"].q_mvar or ()) == controls
    verdict = judged(net, absolute(net), 55, setpoints)
    assert done.status == "complete"
    assert verdict.tie_mw == approx(order["tie_mw"], abs=1e-5)
    assert verdict.beyond_pu < 1e-7
    assert verdict.loading_percent == approx(100, abs=1e-3)


def test_a_draft_has_the_files_own_values(net, draft):
    draft(net, "--dso", "feeder.m")
    tso, (own, other) = load_federation("mine")
    assert tso.profiles.starts == own.profiles.starts == other.profiles.starts == (*TIMES,)
    assert (own.config.tie.voltage_pu, own.config.limits.v_max_pu) == (0.97, None)
    (battery,) = own.config.storage
    assert (battery.power_mw, battery.initial_mwh, battery.efficiency) == (0.5, 0.2, 0.95)
    assert own.load_mva.imag.sum(axis=1) == approx(absolute(net)["load", "q_mvar"].sum(axis=1))
    assert np.array_equal(parse_dso(dump_dso(own)).load_mva, own.load_mva)


def test_a_device_in_the_operators_file_replaces_the_networks(net, draft):
    draft(net)
    edit(
        "[storage_units]",
        '[[renewable]]\nid = "sgen-4"\nbus = 3\ncapacity_mw = 1\nprofile = "sun"\n[storage_units]',
    )
    plants = load_dso("mine/dso-01.toml").config.renewable
    assert {own.id: own.capacity_mw for own in plants} == {"sgen-4": 1, "sgen-0": 8, "sgen-7": 0}


def test_the_tsos_own_profiles_are_used_too(net, tieline):
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -50.0, 50.0
    pp.to_json(net, "grid.json")
    assert tieline("init", "mine", "--tso", "grid.json", "--dso", "feeder.m")[0] == 0
    tso = load_tso("mine/tso.toml")
    storage_mw = net.storage.p_mw.sum()
    assert tso.total_load_mw == approx(absolute(net)["load", "p_mw"].sum(axis=1) + storage_mw)
    assert [plant.profile for plant in tso.config.renewable] == ["wind", "wind", "sun"]


def test_plants_that_are_scaled_to_nothing_keep_their_size(net, draft):
    del net["profiles"], net.sgen["profile"]
    net.sgen["scaling"] = 0.0
    assert "count in full" in draft(net)
    assert [own.capacity_mw for own in load_dso("mine/dso-01.toml").config.renewable] == [8, 5, 0]


@pytest.mark.parametrize(
    ("table", "column", "value", "remedy"),
    [
        ("bus", "min_vm_pu", 0.99, "raise voltage_pu"),
        ("line", "max_i_ka", 0.01, "raise shed_limit"),
    ],
)
def test_an_infeasible_draft_says_what_to_change(net, draft, table, column, value, remedy):
    net[table][column] = value
    (line,) = (line for line in draft(net).splitlines() if "infeasible" in line)
    assert "dso-01.toml: in the round from 2016-03-2" in line and remedy in line


def broken_cell(net):
    net.profiles["load"].loc[5, "home_pload"] = np.nan


def other_times(net):
    net.profiles["renewables"] = net.profiles["renewables"][:-1]


def unknown_class(net):
    net.load.loc[0, "profile"] = "hom"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (broken_cell, "grid.json: profiles['load'], column 'home_pload': row 5 is empty"),
        (other_times, "profiles['renewables']: needs a column 'time', with the same times"),
        (unknown_class, "no column 'hom_pload'; did you mean 'home_pload'?"),
    ],
)
def test_broken_profiles_are_refused_before_anything_is_written(net, tieline, change, message):
    change(net)
    pp.to_json(net, "grid.json")
    code, _, error = tieline("init", "mine", "--dso", "grid.json")
    assert (code, message in error, Path("mine").exists()) == (2, True, False)


def entry(keys, profile="sun"):
    return f'\n[[load_profile]]\n{keys}\nprofile = "{profile}"\n'


def depot(*windows):
    listed = ", ".join(
        f"{{start = 2020-04-03T{a}:00:00, end = 2020-04-03T{b}:00:00, energy_mwh = {mwh}}}"
        for a, b, mwh in windows
    )
    return f'\n[[flexible_load]]\nid = "depot"\nbus = 30\np_max_mw = 1\nwindows = [{listed}]\n'


def test_a_loads_own_profile_goes_before_its_buss_and_its_classs(tmp_path):
    text = DSO + entry("loads = [40]", "load") + entry("buses = [40, 30]")
    text += entry('classes = ["area-1"]\nreactive_profile = "sun"', "load")
    case = load_dso(saved_case(tmp_path, {"north.toml": text}) / "north.toml")
    load, sun = case.profiles["load"], case.profiles["sun"]
    drawn = [(1.0 * load + 0.4j * sun), (0.5 + 0.2j) * sun, (1.5 + 0.3j) * load]
    assert (
        approx(np.array(drawn))
        == case.load_mva[:, [case.network.bus_index(n) for n in (20, 30, 40)]].T
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (entry("buses = [10]"), "load_profile[1].buses: bus 10 has no load in service; remove it"),
        (entry("loads = [9]"), "load_profile[1].loads: there is no load 9 in service; remove it"),
        (entry('classes = ["area1"]'), "has the class 'area1'; did you mean 'area-1'?"),
        (entry(""), "load_profile[1]: names no load; give loads, buses or classes"),
        (entry("buses = [20]") * 2, "load_profile[2].buses: 20 is in load_profile[1] too"),
        (entry("buses = [20]", "son"), "load_profile[1].profile: the profiles have no column"),
        (depot((10, 12, 3)), "['depot']: windows[1].energy_mwh (3) cannot be met: 1 MW gives 2"),
        (depot((10, 12, 1), (11, 13, 1)), "windows[1] and windows[2] overlap; join them"),
        (depot((12, 10, 1)), "['depot'].windows[1]: end must be after start"),
        ("\n[static_generators]\ncurtail_cost = 1", "static_generators: no profile needs each"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_remedy(tmp_path, text, message):
    found = refusal(load_dso, saved_case(tmp_path, {"north.toml": DSO + text}) / "north.toml")
    assert message in found and "north.toml: " in found


def test_a_window_over_a_change_of_the_clocks_has_its_true_length(net, draft):
    draft(net)
    window = depot(("01", "04", 2.5)).replace("2020-04-03", "2016-03-27").replace("= 30", "= 3")
    edit("[storage_units]", f"{window}[storage_units]")
    assert "1 MW gives 2 MWh in 2 h" in refusal(load_dso, "mine/dso-01.toml")


@pytest.mark.parametrize(
    ("ends", "dispatch", "flow_mw", "usd"),
    [("1 2", "false", None, 3000), ("1 2", "true", 30, 1950), ("2 1", "true", -30, 1830)],
)
def test_a_dc_line_is_dispatched_within_its_limits_if_the_case_asks(
    tmp_path, ends, dispatch, flow_mw, usd
):
    """Power costs 10 behind a line of 50 MW, and else 50. The DC line loses a tenth."""
    grid = """mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 110 1 1.1 0.9];
    mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
    mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1];
    mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
    """
    grid += f"mpc.dcline = [{ends} 1 0 0 0 0 1 1 -30 30 0 0 0 0 0 0.1];"
    files = {"grid.m": grid, "profiles.csv": "time,load\n2020-04-03T00:00,1\n"}
    files["tso.toml"] = f"dispatch_dc_lines = {dispatch}\n" + TSO.partition("[[dso]]")[0]
    clearing = clear(load_tso(saved_case(tmp_path, files) / "tso.toml"), {})
    assert clearing.totals.total_cost == approx(usd)
    assert [line.flow_mw for line in clearing.dc_lines] == ([[flow_mw]] if flow_mw else [])
