"""What an OpenDSS file may hold, and what its reader says of the rest."""

import json
import shutil
from datetime import datetime

import numpy as np
import pytest

from tests.unbalanced.feeders import BASES, SOURCE, VALLEY, small, written
from tieline.errors import InputError
from tieline.grid import load_dso, load_federation, read_network
from tieline.grid.readers.opendss import engine
from tieline_cli.commands import check, init
from tieline_cli.deploy.site import Site

LOAD = "New Load.one Bus1=mid kV=12.47 kW=100\n"


def files_in(folder):
    return sorted(path for path in folder.rglob("*"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Redirect Loads.dss", "'Loads.dss': no such file"),
        ("Compile Master.dss", "redirects to itself"),
        ("DOScmd touch made.txt", "the command 'DOScmd' is not allowed.*remove it"),
        ("dos touch made.txt", "the command 'dos' is not allowed"),
        ("Save circuit dir=made", "the command 'Save' is not allowed"),
        ("New Generator.g Bus1=mid Model=6 userm=made.so", "usermodel would load a library"),
        ("New Storage.s Bus1=mid DynaDLL=made.so", "dynadll would load a library"),
        ("New LoadShape.s 2 1 (1 2) Action=DblSave", "action=DblSave would write a file"),
        ("New LoadShape.s npts=2 mult=(file=day.txt)", "'day.txt': no such file"),
        ("New Lode.x kW=1", "names no kind of element.*did you mean 'load'"),
        ("New Load.x Bus1=mid killowatts=1", "a load has no 'killowatts'"),
        ("New Load.x Bus1=mid kW=@size", "@size has no value"),
        ("New Line.x Bus1=mid Bus2=end LineCode=none_such", "OpenDSS says: .*none_such"),
        ("New Isource.x Bus1=mid Amps=5", "isource.x is of a kind that Tieline does not model"),
        ("New Vsource.x Bus1=mid BasekV=12.47", "vsource.x is a second source"),
    ],
)
@pytest.mark.sweep
def test_a_line_that_cannot_be_used_is_named(tmp_path, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    file, before = written(tmp_path, SOURCE + line + BASES), files_in(tmp_path)
    with pytest.raises(InputError, match=f"Master.dss: line 3: .*{cause}"):
        load_dso(file)
    assert files_in(tmp_path) == before


def test_what_would_write_a_file_is_skipped_with_a_note(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = f"""{SOURCE}{LOAD}
New Monitor.m Element=Line.trunk
~ Action=Save
New EnergyMeter.e Line.trunk Action=ZoneDump
New Generator.g Bus1=mid kW=10 DebugTrace=yes
var @quiet=Export
Set Editor=touch Log=yes Recorder=yes TraceControl=yes DemandInterval=yes
{BASES}
Solve mode=yearly number=2
Show voltages
@quiet voltages made.csv
Plot circuit
"""
    file, before = written(tmp_path, script), files_in(tmp_path)
    (note,) = [note for note in load_dso(file).all_notes if "skipped" in note]
    assert "monitor, energymeter, set editor" in note
    assert files_in(tmp_path) == before


def test_a_model_written_on_windows_is_read_drafted_and_deployed(tmp_path, capsys):
    model = tmp_path / "My Feeder (2)"
    for name, text in {
        "run/MASTER.DSS": SOURCE + 'Redirect "..\\parts\\LOADS.dss"' + BASES + "BusCoords XY.csv",
        "run/xy.CSV": "grid,0,0\nmid,3,4\n",
        "Parts/Shapes/Day.txt": "2\n8\n4\n",
        "Parts/Loads.dss": "/* Br\u00fccke\nSave circuit\n*/\n"
        "New LoadShape.Day npts=3 interval=1\n"
        '~ mult=(file="C:\\Users\\Me\\Parts\\shapes\\day.TXT") useactual=yes\n'
        "New Load.one Bus1=MID kV=12.47 Daily=day ! a comment with an @\n",
    }.items():
        (model / name).parent.mkdir(parents=True, exist_ok=True)
        (model / name).write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    init.command(tmp_path / "case", dso=[str(model / "run/MASTER.DSS")])
    assert "infeasible" not in capsys.readouterr().out
    shutil.rmtree(model)

    site = Site.of(tmp_path / "case", None, None)
    assert site.extras == "opendss"
    for place, file in site.dsos[0].files.items():
        (tmp_path / "container" / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, tmp_path / "container" / place)
    shutil.rmtree(tmp_path / "case")
    case = load_dso(tmp_path / "container" / "dso-01.toml")
    assert case.total_load_mw[:4] == pytest.approx([0.002, 0.008, 0.004, 0.002])
    assert case.profiles.starts[0] == datetime(2000, 1, 1)
    assert case.network.coordinates == {"grid": (0, 0), "mid": (3, 4)}


def test_the_files_own_units_become_ders(tmp_path):
    units = """New PVSystem.Roof Phases=1 Bus1=mid.2 kV=7.2 Pmpp=80 kVA=70
New Generator.hydro Bus1=mid Conn=delta kV=12.47 kW=300 kVA=350 MaxKvar=100 MinKvar=-60
New Generator.engine Bus1=mid kV=12.47 kW=500
New Storage.bank Phases=1 Bus1=mid.3.1 Conn=delta kV=12.47 kWRated=50 kVA=50
~ kWhRated=200 %Stored=60 %Reserve=10
~ %EffCharge=90 %EffDischarge=90
"""
    own = {"id": "generator-engine", "bus": "MID", "p_max_mw": 0.5, "cost": [[0.5, 30]]}
    plants = {"profile": "sun", "each": True, "reactive": True}
    config = small(
        tmp_path, units, static_generators=plants, storage_units={}, generator=[own]
    ).config
    terms = [
        (one.id, one.phases, one.connection, one.capacity_mw, one.q_max_mvar)
        for one in config.renewable
    ]
    assert terms == [
        ("pvsystem-roof", (2,), "wye", 0.07, 0.07),
        ("generator-hydro", (1, 2, 3), "delta", 0.3, 0.06),
    ]
    (bank,) = config.storage
    assert (bank.phases, bank.connection, bank.power_mw, bank.efficiency) == (
        (1, 3),
        "delta",
        0.05,
        0.9,
    )
    assert (bank.energy_mwh, bank.initial_mwh) == pytest.approx((0.18, 0.1))


def test_a_device_that_does_not_fit_its_bus_gets_the_remedy(tmp_path):
    places = {
        "wrong phase": {"bus": "orchard", "phases": [1]},
        "wye": {"bus": "crusher"},
        "delta": {"bus": "farm", "connection": "delta"},
        "dotted": {"bus": "north.1.3"},
        "misspelt": {"bus": "vilage"},
        "fine": {"bus": "North", "phases": "ac", "connection": "delta"},
    }
    plants = [
        {"id": name, "capacity_mw": 1, "profile": "sun"} | keys for name, keys in places.items()
    ]
    with pytest.raises(InputError) as refusal:
        load_dso(written(tmp_path, (VALLEY / "valley.dss").read_text(), renewable=plants))
    assert {problem.file.name for problem in refusal.value.problems} == {"dso.toml"}
    assert {problem.place: problem.cause for problem in refusal.value.problems} == {
        "renewable['wrong phase'].phases": "bus 'orchard' has no phase 1; "
        "choose among [2], or leave phases out for all of them",
        "renewable['wye'].connection": "bus 'crusher' is ungrounded, so a wye device has no "
        'return path; set connection = "delta", with two or three phases',
        "renewable['delta'].connection": "a delta device lies between phases; "
        "bus 'farm' has one, so use \"wye\"",
        "renewable['dotted'].bus": 'give the phases apart, as bus = "north" and phases = [1, 3]',
        "renewable['misspelt'].bus": "the network has no bus 'vilage'; did you mean 'village'?",
    }


def test_phases_are_refused_on_a_balanced_feeder(tmp_path):
    network = str(VALLEY.parent / "t14d1" / "case33bw.m")
    plant = {"id": "pv", "bus": 5, "capacity_mw": 1, "profile": "sun", "phases": [1]}
    with pytest.raises(
        InputError, match=r"(?s)max_unbalance: needs an unbalanced.*phases: needs an unbalanced"
    ):
        load_dso(
            written(
                tmp_path, "", network=network, renewable=[plant], limits={"max_unbalance": 0.02}
            )
        )


def test_only_ratings_that_the_file_gives_count(tmp_path):
    lines = """New LineCode.rated NormAmps=400
New Line.coded Bus1=mid Bus2=a LineCode=rated
New Line.own Bus1=mid Bus2=b NormAmps=150
"""
    network = small(tmp_path, lines).network
    assert network.branches.rating_mva == pytest.approx(
        3**0.5 * 12.47 * np.array([np.inf, 0.4, 0.15])
    )


def test_the_files_source_stands_unless_the_tie_has_a_voltage(tmp_path):
    script = "Edit Vsource.source pu=1.04\n"
    assert (
        small(tmp_path, script, tie={"voltage_range_pu": [1.02, 1.06]}).config.tie.voltage_pu
        == 1.04
    )
    assert small(tmp_path, script, tie={"voltage_pu": 0.99}).config.tie.voltage_pu == 0.99


def test_a_file_without_base_voltages_is_refused(tmp_path):
    with pytest.raises(InputError, match="no base voltage; end the file with Set VoltageBases"):
        load_dso(written(tmp_path, SOURCE + LOAD))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(engine, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"valley.dss: network: .*pip install '.\[opendss\]'"):
        read_network(VALLEY / "valley.dss")


def test_check_gives_the_steps_and_the_flow(capsys):
    check.command(VALLEY / "valley.dss", as_json=True)
    summary = json.loads(capsys.readouterr().out)
    assert (summary["nodes"], summary["capacitors"], summary["loops"]) == (34, {"mill": 1}, 0)
    assert summary["sections"]["line"] == {"records": 10, "in_service": 9, "modelled": 9}
    assert not summary["as_transmission"]["usable"]
    assert load_federation(VALLEY).with_physics("linear").dsos[0].config.model.physics == "ac"
