"""RAW, CGMES and XIIDM files that PowSyBl makes of its own examples, against its DC flows."""

import json
import zipfile

import pytest

from benchmarks.formats import dc_difference, saved_example
from tests.grid.raw_files import FEEDER, GRID, bus, line, raw
from tests.grid.samples import DSO, changed, refusal, saved
from tieline.grid import load_dso, load_federation, read_network
from tieline.grid.readers.powsybl import frames
from tieline_federation.local import run_round

UNKNOWN_EQUIPMENT = """<cim:FrequencyConverter rdf:ID="_odd"/>
<cim:Terminal rdf:ID="_odd_T">
<cim:Terminal.ConductingEquipment rdf:resource="#_odd"/></cim:Terminal>
"""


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
    # For a DC line of 1 ohm that sends 80 MW, PowSyBl takes the inverter's 400 kV for both ends.
    dc_loss_mw = 0.04 - 0.19990010**2 if name.startswith("four") else 0
    assert (compared, apart_mw) == (branches, pytest.approx(dc_loss_mw, abs=1e-6))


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
    found = refusal(read_network, saved(tmp_path / "grid.zip", "PK"))
    assert "grid.zip: network: a CGMES file needs" in found and "'.[powsybl]'" in found


def converted(folder, sections, kind):
    import pypowsybl

    grid = pypowsybl.network.load(saved(folder / "made.raw", raw(**sections)))
    if kind == "XIIDM":
        return grid
    grid.create_extensions("referencePriorities", id=grid.get_generators().index[0], priority=1)
    with zipfile.ZipFile(grid.save_to_binary_buffer(kind)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def zipped(file, documents):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in documents.items():
            archive.writestr(name, content)
    return file


def test_a_cgmes_feeder_finds_its_substation_or_is_told_it(tmp_path, tieline):
    documents = converted(tmp_path, FEEDER, "CGMES")
    inner = {
        f"{name}.zip": zipped(tmp_path / "one.zip", {name: text}).read_bytes()
        for name, text in documents.items()
    }
    zipped(tmp_path / "nested.zip", inner)
    assert "loses 88.874 kW" in tieline("check", "nested.zip")[1]

    unmarked = {
        n: text.replace("referencePriority>1<", "referencePriority>0<")
        for n, text in documents.items()
    }
    equipment = next(name for name in unmarked if "_EQ" in name)
    unmarked[equipment] = unmarked[equipment].replace(
        "</rdf:RDF>", UNKNOWN_EQUIPMENT + "</rdf:RDF>"
    )
    zipped(tmp_path / "f.zip", unmarked)
    own = changed(DSO, ("feeder.m", "f.zip"), ("bus = 30", "bus = 2"), ("bus = 40", "bus = 3"))
    assert "or bus under [tie]" in refusal(load_dso, saved(tmp_path / "north.toml", own))
    feeder = load_dso(
        saved(tmp_path / "north.toml", changed(own, ("[tie]", "[tie]\nbus = 1")))
    ).network
    assert (feeder.reference, feeder.buses.load_mw.sum()) == (0, 5)
    assert "left out, since PowSyBl does not convert it: FrequencyConverter 'odd'" in feeder.notes


def test_a_line_between_unequal_voltages_is_no_load_and_a_compensator_counts(tmp_path):
    unequal = GRID | {"bus": [bus(1, 3, 220), bus(2, 1, 230)], "branch": [line(1, 2, 0.001, 0.005)]}
    grid = converted(tmp_path, unequal, "XIIDM")
    grid.create_static_var_compensators(
        id="svc", voltage_level_id="VL2", bus_id="B2", b_min=-1, b_max=1,
        regulation_mode="REACTIVE_POWER", regulating=True, target_q=-3.0,
    )  # fmt: skip
    network = read_network(saved(tmp_path / "grid.xiidm", grid.save_to_string()))
    assert network.buses.shunt_mw == pytest.approx([0, 0], abs=1e-6)
    assert network.buses.shunt_mvar == pytest.approx([0, 3], abs=1e-6)
    assert (network.branches.x_pu[0], network.branches.tap[0]) == pytest.approx((0.005, 1))
    assert any("'svc' of 3 MVAr" in note for note in network.notes)
