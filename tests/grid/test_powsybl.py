"""RAW, CGMES and XIIDM files that PowSyBl makes of its own examples, against its DC flows."""

import json
import zipfile

import pytest

from benchmarks.formats import dc_difference, saved_example
from tests.grid.samples import refusal, saved
from tieline.grid import load_federation, read_network
from tieline.grid.readers.powsybl import frames
from tieline_federation.local import run_round


@pytest.mark.parametrize(
    ("name", "suffix", "branches"),
    [
        ("ieee57", ".raw", 80),
        ("micro_grid_be_network", ".raw", 13),
        ("four_substations_node_breaker_network", ".raw", 3),
        ("eurostag_tutorial_example1_with_tie_lines_and_areas", ".zip", 6),
        ("metrix_tutorial_six_buses_network", ".zip", 13),
        ("micro_grid_be_network", ".xiidm", 13),
    ],
)
@pytest.mark.sweep
def test_the_dc_flows_are_the_librarys(tmp_path, name, suffix, branches):
    compared, apart_mw = dc_difference(saved_example(name, suffix, tmp_path))
    assert (compared, apart_mw < 1e-6) == (branches, True)


def test_a_raw_file_keeps_its_bus_numbers_and_clears_a_round(tmp_path, tieline):
    file = saved_example("ieee14", ".raw", tmp_path)
    saved(file, file.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert tieline("init", "mine", "--tso", file.name, "--dso", "feeder.m@9")[0] == 0
    federation = load_federation("mine").window(periods=2)
    network = federation.tso.network
    assert network.buses.load_mw[network.bus_index(9)] == 29.5
    assert run_round(federation).round.status == "complete"


def test_check_lists_what_the_numbers_of_a_cgmes_grid_stand_for(tmp_path, tieline):
    file = saved_example("eurostag_tutorial_example1_network", ".zip", tmp_path)
    summary = json.loads(tieline("check", file.name, "--json")[1])
    assert (summary["load_mw"], [*summary["bus_names"]]) == (600, ["1", "2", "3", "4"])


def test_a_file_that_the_library_cannot_read_is_refused_with_its_cause(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        archive.writestr("grid_EQ.xml", "<nothing/>")
    found = refusal(read_network, tmp_path / "grid.zip")
    assert "grid.zip: PowSyBl cannot read it as CGMES" in found and "boundary files" in found


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "find_spec", lambda name: None)
    found = refusal(read_network, saved(tmp_path / "grid.raw", "0, 100.0, 33"))
    assert "grid.raw: network: a PSS/E RAW file needs" in found and "'.[powsybl]'" in found
