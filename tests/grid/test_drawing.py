"""Places on a diagram, and distances along a feeder."""

import json
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest
from scipy.spatial.distance import pdist

from tests.model.federations import bundled, network
from tieline.grid import read_network
from tieline.grid.network import drawing
from tieline.grid.network.drawing import bus_places
from tieline.grid.network.topology import impedance_from_reference_pu
from tieline.grid.problems import in_ranges


def lengths(grid, places):
    return np.linalg.norm(places[grid.branches.from_bus] - places[grid.branches.to_bus], axis=1)


@pytest.mark.parametrize("side", ["grid", "feeder"])
def test_a_layout_keeps_branches_short_and_buses_apart(side):
    case = bundled("t118d10")
    grid = (case.tso if side == "grid" else case.dsos[0]).network
    places = bus_places(grid)
    usual = np.median(lengths(grid, places))
    assert lengths(grid, places).max() < 3 * usual < np.ptp(places[:, 0]) / 3
    assert np.mean(pdist(places) < usual / 5) < 1e-3
    assert np.array_equal(places, bus_places(grid))


@pytest.mark.parametrize("most_refined", [0, 100])
@pytest.mark.parametrize(
    ("buses", "ends"),
    [
        (1, []),
        (2, [(0, 1)]),
        (3, []),
        (5, [(0, 1), (0, 1), (3, 4)]),
        (9, [(0, k) for k in range(1, 9)]),
    ],
)
def test_lone_buses_islands_and_stars_get_places_of_their_own(
    buses, ends, most_refined, monkeypatch
):
    monkeypatch.setattr(drawing, "_MOST_REFINED", most_refined)
    places = bus_places(network([0.0] * buses, ends))
    assert places.shape == (buses, 2)
    assert np.all(pdist(places) > 1e-3)


def test_a_large_feeders_laterals_do_not_fold_onto_each_other():
    parents = [0 if k % 60 == 0 else k for k in range(240)]  # four laterals of 60 buses
    grid = network([0.0] * 241, [(parent, k) for k, parent in enumerate(parents, 1)])
    places = bus_places(grid)
    are_close = pdist(places) < np.median(lengths(grid, places)) / 2
    assert are_close.sum() <= 4  # Two laterals may cross.


def test_a_bus_without_coordinates_lies_between_its_neighbours():
    grid = network([0.0] * 3, [(0, 1), (1, 2)])
    first, _, last = grid.buses.number.tolist()
    given = replace(grid, coordinates={first: (10.0, 0.0), last: (20.0, 4.0)})
    assert bus_places(given).tolist() == [[10, 0], [15, 2], [20, 4]]


def test_pandapowers_coordinates_are_used_and_a_bad_one_is_noted(tmp_path):
    net = pandapower.networks.create_cigre_network_mv()
    theirs = {bus: json.loads(geo)["coordinates"] for bus, geo in net.bus.geo.items()}
    net.bus.loc[5, "geo"] = '{"coordinates": "here"}'
    pandapower.to_json(net, str(tmp_path / "net.json"))
    grid = read_network(tmp_path / "net.json")
    ours = dict(zip(grid.buses.number.tolist(), bus_places(grid).tolist(), strict=True))
    assert [bus for bus in ours if ours[bus] != theirs[bus]] == [5]
    assert 5 not in grid.coordinates
    assert any("coordinates" in note for note in grid.notes)


@pytest.mark.parametrize("is_readable", [True, False])
def test_pandapower_2s_table_of_coordinates_never_stops_a_file(is_readable, tmp_path):
    net, file = pandapower.networks.simple_four_bus_system(), tmp_path / "net.json"
    net.bus["geo"] = None
    saved = json.loads(pandapower.to_json(net))
    frame = {"columns": ["x", "y"], "index": [0, 1], "data": [[1, 2], [3, 4]]}
    table = frame if is_readable else {"type": "FeatureCollection", "features": []}
    saved["_object"]["bus_geodata"] = {"_object": json.dumps(table)}
    file.write_text(json.dumps(saved))
    grid = read_network(file)
    assert grid.coordinates == ({0: (1, 2), 1: (3, 4)} if is_readable else {})
    assert any("coordinates" in note for note in grid.notes) != is_readable


def test_the_distance_is_along_the_path_of_least_impedance():
    ends = [(0, 1), (0, 1), (1, 2), (3, 2), (0, 3)]
    grid = network([0.0] * 4, ends, r_pu=[3, 0.3, 0, 0.6, 30], x_pu=[4, 0.4, 0, 0.8, 40])
    assert impedance_from_reference_pu(grid) == pytest.approx([0, 0.5, 0.5, 1.5], abs=1e-9)


def test_numbers_are_told_in_ranges():
    assert in_ranges([7, 1, 2, 3, 9, 10]) == "1 to 3, 7, 9 to 10"
