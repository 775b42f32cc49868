"""What a file means by its format's own conventions, which a literal reading gets wrong."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from tests.model.federations import federation_of, feeder, transmission
from tests.services import tiny
from tests.services.processes import tieline
from tieline import InputError
from tieline.errors import InfeasibleError
from tieline.grid import ac_power_flow, load_federation, read_network
from tieline.grid.network.fitness import try_as_feeder, try_as_transmission
from tieline.grid.network.roles import as_feeder
from tieline_federation.local import run_round
from tieline_tso.model import clear

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

HOUR = {"load": [1.0]}
CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 0.4}
PAIR = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 90 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 400 0; 2 0 0 0 0 1 100 1 400 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
NARROW = "mpc.branch(1, 6) = 50;"
DC_LINE = "mpc.dcline = [{} 2 1 {} 0 0 0 1 1 {} {} 0 0 0 0 0 0];"


@pytest.fixture
def saved(tmp_path):
    def save(source):
        file = tmp_path / ("net.m" if isinstance(source, str) else "net.json")
        file.write_text(source) if isinstance(source, str) else pp.to_json(source, str(file))
        return read_network(file), file

    return save


def hours_cost(network, file):
    return clear(transmission(try_as_transmission(network, file), HOUR), {}).totals.total_cost


def full_load(network):
    return ac_power_flow(network, -network.buses.load_mw, -network.buses.load_mvar)


def trafo(net, high, low, shift, mva=25, **keys):
    kv = net.bus.vn_kv
    keys = {"vkr_percent": 0.3, "vk_percent": 12, "pfe_kw": 0, "i0_percent": 0} | keys
    pp.create_transformer_from_parameters(
        net, high, low, mva, kv[high], kv[low], shift_degree=shift, **keys
    )


def priced_chain(count):
    """Cheap power at one end of some buses, and 90 MW of load with dear power at the other."""
    net = pp.create_empty_network()
    last = pp.create_buses(net, count, 110)[-1]
    pp.create_load(net, last, 90)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=400), "ext_grid", 10)
    dear = pp.create_gen(net, last, 0, min_p_mw=0, max_p_mw=400, controllable=True)
    pp.create_poly_cost(net, dear, "gen", 50)
    return net


def substation(*shifts, **keys):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 1, 2, 3, g_us_per_km=4, **CABLE)
    pp.create_load(net, 2, 4, 1)
    for shift in shifts:
        trafo(net, 0, 1, shift, **keys)
    return net


@pytest.mark.parametrize("shifts", [[330], [180], [150, 150], [-150, -30, -150, 330]])
def test_vector_groups_are_no_angle_limit(saved, shifts):
    net = priced_chain(len(shifts) + 1)
    for k, shift in enumerate(shifts):
        trafo(net, k, k + 1, shift, mva=200)
    assert hours_cost(*saved(net)) == approx(900)


@pytest.mark.parametrize("limits", ["-3 3", "147 153"])
def test_a_branchs_angle_limits_hold_around_its_vector_group(saved, limits):
    flow_mw = np.radians(3) * 100 / 0.1
    text = PAIR.replace("0 0 1 -360 360", f"0 150 1 {limits}")
    assert hours_cost(*saved(text)) == approx(10 * flow_mw + 50 * (90 - flow_mw))


def test_a_large_phase_shift_in_a_loop_still_moves_power(saved):
    network, file = saved(PAIR + "mpc.branch(end+1, :) = [1 2 0 0.1 0 0 0 0 0 30 1 -360 360];")
    lines = clear(transmission(try_as_transmission(network, file), HOUR), {}).lines
    circling_mw = np.radians(30) * 100 / 0.2
    assert [line.flow_mw[0] for line in lines] == approx([45 + circling_mw, 45 - circling_mw])


@pytest.mark.parametrize("physics", ["linear", "ac"])
def test_parallel_transformers_whose_shifts_differ_by_a_turn(saved, physics):
    net = substation(330, -30)
    network = try_as_feeder(*saved(net))
    case = feeder(network, HOUR, limits={"angle_limit_deg": 5.0})
    done = run_round(federation_of(case).with_physics(physics)).round
    assert (done.tie_mw["dso"], done.dsos["dso"].limit_broken) == (approx([4], abs=0.04), False)
    net.trafo.shift_degree = -30.0
    pp.runpp(net, numba=False)
    assert full_load(network).from_mva.real[1:] == approx(
        net.res_trafo.p_hv_mw.to_numpy(), abs=1e-6
    )


@pytest.mark.parametrize("angle", [-150, -151])
def test_external_grids_keep_their_angles(saved, angle):
    net = substation(150)
    pp.create_ext_grid(net, pp.create_bus(net, 20), va_degree=angle)
    pp.create_line_from_parameters(net, 2, 3, 3, **CABLE)
    flow = full_load(try_as_feeder(*saved(net)))
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    assert flow.voltage_pu[1:] == approx(net.res_bus.vm_pu[1:3].to_numpy(), abs=1e-7)
    assert flow.slack_mw == approx(net.res_ext_grid.p_mw.sum(), abs=1e-6)


def test_a_collapsed_root_is_no_solution(saved):
    net = substation(180, 0)
    assert not full_load(as_feeder(*saved(net))).converged


def test_losses_have_the_iron_and_the_conductance_but_no_shunt(saved):
    net = substation(150, pfe_kw=14, i0_percent=0.07)
    pp.create_shunt(net, 2, q_mvar=0, p_mw=0.2)
    flow = full_load(try_as_feeder(*saved(net)))
    pp.runpp(net, numba=False)
    assert flow.losses_mw == approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-7)


@pytest.mark.parametrize(("mva", "usd"), [(40, 40 * 10 + 50 * 50), (99999, 900)])
def test_an_impedance_is_rated_at_its_own_base(saved, mva, usd):
    net = priced_chain(2)
    pp.create_impedance(net, 0, 1, 0, 0.05, mva)
    network, file = saved(net)
    assert hours_cost(network, file) == approx(usd)
    assert any("rated at its sn_mva" in note for note in network.notes) == (mva == 40)


def test_two_external_grids_on_one_busbar_and_protection_load(saved):
    net = substation(150)
    pp.create_switch(net, 0, pp.create_bus(net, 110), "b")
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3, min_p_mw=0, max_p_mw=9), "ext_grid", 10)
    net["protection"] = net.bus[["in_service"]].iloc[:1]
    network, file = saved(net)
    assert len(as_feeder(network, file).generators) == 0
    assert "1 protection device(s) are not run" in network.notes
    assert "branches without max_loading_percent may be loaded to 100%" in network.notes


def test_pandapowers_marks_for_no_voltage_limit(saved):
    net = substation(150)
    pp.create_line_from_parameters(
        net, 2, pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05), 1, **CABLE
    )
    buses = saved(net)[0].buses
    assert (buses.v_min_pu.tolist(), buses.v_max_pu.tolist()) == (
        [0.9] * 3 + [0.95],
        [1.1] * 3 + [1.05],
    )


@pytest.mark.parametrize(
    ("start", "flow", "least", "most", "carried"),
    [(1, 0, 20, 20, 20), (1, 35, 0, 30, 30), (3, 30, 0, 99, 0)],
)
def test_a_dc_line_keeps_its_limits_and_needs_both_its_ends(
    saved, start, flow, least, most, carried
):
    isolated = "mpc.bus(end+1, :) = [3 4 0 0 0 0 1 1 0 220 1 1.1 0.9];"
    usd = hours_cost(*saved(PAIR + NARROW + isolated + DC_LINE.format(start, flow, least, most)))
    assert usd == approx(10 * (50 + carried) + 50 * (40 - carried))


def test_rows_and_columns_are_appended_but_no_gap_is_left(saved):
    twice = "mpc.branch(end+1:end+2, :) = mpc.branch([1 1], :); mpc.gen(:, end+1) = 0;"
    assert hours_cost(*saved(PAIR + "mpc.branch(1, 6) = 20;" + twice)) == approx(10 * 60 + 50 * 30)
    for statement in ("mpc.branch(3, :) = 1;", "x = mpc.branch(2, :);", "mpc.branch(2, :) = [];"):
        with pytest.raises(InputError, match="line 8"):
            saved(PAIR + statement)


@pytest.mark.parametrize(
    ("version", "columns", "limited"),
    [
        ("mpc.version = '1';", 21, False),
        ("mpc.version = 1;", 10, False),
        ("", 10, False),
        ("", 21, True),
        ("mpc.version = '2';", 10, True),
    ],
)
def test_only_version_2_has_angle_limits(saved, version, columns, limited):
    text = PAIR.replace("mpc.version = '2';", version).replace("-360 360", "-1 1")
    network, _ = saved(text.replace("400 0", "400 0" + " 0" * (columns - 10)))
    assert np.isfinite(network.branches.angle_max_deg).all() == limited
    assert any("version 1" in note for note in network.notes) != limited


def test_ramp_rates_that_are_dropped_get_a_note(saved):
    network, _ = saved(PAIR.replace("400 0", "400 0 0 0 0 0 0 0 0 5 0 0 0"))
    assert any("ramp rates are not used" in note for note in network.notes)


def test_an_island_without_supply_is_named(tmp_path):
    folder = tiny.write_case(tmp_path, ())
    with (folder / "grid.m").open("a") as file:
        file.write("mpc.bus(end+1, :) = [8 1 20 0 0 0 1 1 0 110 1 1.1 0.9];")
    done = tieline("check", folder)
    assert (done.returncode, "island of bus 8 has load but no supply" in done.stderr) == (2, True)
    with pytest.raises(InfeasibleError, match="island of bus 8"):
        run_round(load_federation(folder))


@pytest.mark.parametrize("physics", ["linear", "ac"])
@pytest.mark.parametrize(
    ("most", "least", "price", "mw"),
    [(1, 0.2, 90, 0.2), (0, -0.5, 80, -0.5), (0, -0.5, 1, 0), (0.3, 0.3, 90, 0.3)],
)
def test_a_feeders_generator_with_a_minimum_or_a_dispatchable_load(
    tmp_path, physics, most, least, price, mw
):
    folder = tiny.write_case(tmp_path, ("north",))
    with (folder / "secret-feeder.m").open("a") as file:
        file.write(f"mpc.gen(end+1, :) = [7702 0 0 0 0 1 10 1 {most} {least}];")
        file.write(f"mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 {price} 0];")
    done = run_round(load_federation(folder).with_physics(physics))
    assert done.deliveries["north"].generators["network-gen-2"].p_mw == approx([mw] * 4, abs=1e-3)
