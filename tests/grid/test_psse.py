"""PSS/E files: each record is modelled, or named in a note, or refuses the file."""

import json

import numpy as np
import pytest
from pytest import approx

from tests.grid.raw_files import (
    FEEDER,
    GRID,
    bus,
    generator,
    line,
    load,
    raw,
    switched_shunt,
    transformer,
    winding,
    with_more,
)
from tests.grid.samples import changed, refusal, saved
from tieline.grid import ac_power_flow, load_federation, read_network
from tieline.grid.network.topology import switched
from tieline_federation.local import run_round

TSO = """id = "tso"
network = "grid.raw"
profiles = "flat.csv"
exchange_price = 30
{keys}
[load]
shed_limit = 1.0
[thermal]
default_cost = 40
"""
LCC = "'LINK',{},20.0,{},200.0,0,0\n1,2,25,5,0,10,220\n2,2,25,5,0,10,220"
VSC = "'LINK',1,0.0\n2,1,1,300,1.0,0,0,0,400\n1,2,1,{},1.0,{},0,0,400"
MULTI = """'MT',3,3,2,1,2,0,0
1,2,25,5,0,10,220,1,1,1.5,0.51,0.00625,50
2,2,25,15,0,10,220,1,1,1.5,0.51,0.00625,400
3,2,25,5,0,10,220,1,1,1.5,0.51,0.00625,30
1,1,1,1,'D1',0
2,2,1,1,'D2',0
3,3,1,1,'D3',0
1,2,'1',1,{ohm}
3,2,'1',1,{ohm}"""
THIRD_BUS = with_more(GRID, bus=[bus(3, 1, 220)])
WEAK_TRANSFORMER = transformer((1, 2), "0,0.05,100", winding(mva=80, table=1), winding())


@pytest.fixture
def read(tmp_path):
    return lambda text, name="grid.raw": read_network(saved(tmp_path / name, text))


def lowest_pu(feeder):
    return ac_power_flow(feeder, -feeder.buses.load_mw, -feeder.buses.load_mvar).voltage_pu.min()


def cost_usd(folder, text, keys=""):
    saved(folder / "grid.raw", text)
    saved(folder / "flat.csv", "time,load\n2020-04-03T00:00,1\n")
    saved(folder / "tso.toml", TSO.format(keys=keys))
    return run_round(load_federation(folder)).outcome.total_cost


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_gives_the_same_network(read, version):
    tapped = transformer(
        (3, 4), "0.01,0.2,100", winding(1.05, deg=30, mva=7, table=1), winding(0.98)
    )
    table = "1,1.0,1.0,0,1.1,3.0,0,0,0,0" if version >= 34 else "1,1.0,1.0,1.1,3.0"
    more = {"bus": [bus(4, 2)], "transformer": [tapped], "correction": [table]}
    more |= {"generator": [generator(4, 1, 2, 0.5), generator(4, 9, status=0)]}
    more |= {"branch": [line(1, 3, mva=4, status=0)], "switched": [switched_shunt(3, 1.0)]}
    network = read(raw(version, **with_more(FEEDER, **more)))
    branches, units = network.branches, network.generators
    assert (branches.row.tolist(), network.open_branches.rating_mva.tolist()) == ([0, 1, 3], [4])
    assert (branches.tap[2], branches.shift_deg[2], branches.rating_mva[2]) == (1.05 / 0.98, 30, 7)
    assert branches.x_pu == approx([0.3, 0.4, 0.2 * 2 * 0.98**2])
    assert (units.p_min_mw.tolist(), units.p_max_mw.tolist()) == ([0, 0.5], [50, 2])
    assert (network.buses.load_mw.sum(), network.buses.shunt_mvar.tolist()) == (5, [0, 0, 1, 0])
    assert len(switched(network, {2: True}).branches) == 4


PLAIN = raw(**FEEDER)
TYPED = {
    "blanks": PLAIN.replace(",", "  "),
    "tabs and commas": PLAIN.replace(",", " ,\t"),
    "defaults": changed(PLAIN, ("2,'1 ',1,1,1,2,0.5,0,0,0,0", "2,,,,,2,0.5")),
    "comments": changed(PLAIN, ("0.5,0,0,0,0", "0.5 / 7, 'x'\n / a whole line\n\n@! another")),
    "odd names": changed(PLAIN, ("'N2'", "'O'NEIL 1/2, Q'"), ("'N3'", '"N 3"')),
    "fortran": changed(PLAIN, ("0.2,0.3", "2.0D-1,.3E0")),
    "no last line": PLAIN.removesuffix("Q\n"),
    "early last line": PLAIN.rstrip("0\nQ") + "\nQ",
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "a section left out": changed(
        PLAIN, ("0,0,0,0\n0\n0\n", "0,0,0,0\n0 / End of load data, Begin generator data\n")
    ),
    "a wrong comment": changed(
        PLAIN,
        ("0,0,0,0\n0\n0\n", "0,0,0,0\n0 / BEGIN GENERATOR DATA\n0 / END OF FIXED SHUNT DATA\n"),
    ),
    "no system-wide data": changed(raw(34, **FEEDER), ("GENERAL, THRSHZ=0.0001\n0\n", "")),
    "no version": changed(raw(30, **FEEDER), (" / PSS/E-30.3", "")),
}


@pytest.mark.parametrize("form", TYPED)
def test_a_file_as_programs_write_it(read, form):
    assert lowest_pu(read(TYPED[form])) == approx(0.97159, abs=5e-6)


def test_rawx_is_read_by_its_field_names(read):
    tables = {
        "caseid": ("ic sbase rev", [0, 100.0, 35]),
        "general": ("thrshz", [0.0001]),
        "bus": ("ide ibus baskv", [[3, 1, 20], [1, 2, 20], [None, 3, 20]]),
        "load": ("ibus ql pl", [[2, 0.5, 2], [3, 1, 3]]),
        "acline": ("ibus jbus rpu xpu", [[1, 2, 0.2, 0.3], [2, 3, 0.3, 0.4]]),
    }
    network = {
        name: {"fields": names.split(), "data": rows} for name, (names, rows) in tables.items()
    }
    assert lowest_pu(read(json.dumps({"network": network}), "a.rawx")) == approx(0.97159, abs=5e-6)
    network["novel"] = {"fields": ["a"], "data": [[1]]}
    assert "'novel': Tieline does not know" in refusal(
        read, json.dumps({"network": network}), "a.rawx"
    )
    assert "is not RAWX" in refusal(read, "[]", "a.rawx")


@pytest.mark.parametrize(
    ("more", "mw", "mvar", "noted"),
    [
        ({"load": [load(3, 0, 0, "1,0.25,3,-2")]}, 9, 3.75, "depend on voltage"),
        ({"load": [load(3, 0, 0, "0,0,0,0,1,1,0,2.5,0.4,1")]}, 2.5, 1.1, "distributed"),
        ({"load": [load(3, 0, 0, "0,0,0,0,1,1,0,2.5,0.4,0")]}, 5, 1.5, ""),
        ({"load": [load(3, 1, 0.2)]}, 6, 1.7, ""),
        ({"load": [load(3, 1, 0.2, status=0)]}, 5, 1.5, "out of service, and left out: 1 load"),
        ({"motor": ["3,'1',1,1,2,1,1,1,1,1,2.0,20.0,2,1.5"]}, 6.5, 2.3, "induction machines"),
        (
            {"bus": [bus(4, 4)], "load": [load(4, 3)], "branch": [line(3, 4)]},
            5,
            1.5,
            "load on line",
        ),
        ({"generator": [generator(3, 2)]}, 5, 1.5, "bus of type 1 does not run: row 2"),
        ({"facts": ["'SVC',3,0,1"]}, 5, 1.5, "give no MVAr: 'SVC'"),
    ],
)
def test_the_load_is_the_files(read, more, mw, mvar, noted):
    network = read(raw(35, **with_more(FEEDER, **more)))
    assert (network.buses.load_mw.sum(), network.buses.load_mvar.sum()) == approx((mw, mvar))
    assert (len(network.generators), len(network.buses), len(network.branches)) == (1, 3, 2)
    assert noted in " ".join(network.notes) and bool(noted) == bool(network.notes)


def test_shunts_limits_and_branches(read):
    assert lowest_pu(read(raw(**FEEDER, switched=[switched_shunt(3, 1.0)]))) == approx(
        0.97851, abs=5e-6
    )
    more = with_more(FEEDER, bus=[bus(4, limits="1.03,0.97")], branch=[line(1, -4), line(1, 2)])
    network = read(raw(**more))
    assert (network.buses.v_min_pu[3], network.buses.v_max_pu[3], len(network.branches)) == (
        0.97,
        1.03,
        4,
    )
    unequal = FEEDER | {"bus": [bus(1, 3, 21), bus(2), bus(3, kv=0)]}
    assert lowest_pu(read(raw(**unequal))) == approx(0.97159, abs=5e-6)


@pytest.mark.parametrize(
    ("sections", "sent_mw"),
    [
        (
            GRID | {"bus": [bus(1, 3, 220), bus(2, 1, 230)], "branch": [line(1, 2, 0.001, 0.005)]},
            150,
        ),
        (with_more(GRID, vsc=[VSC.format(-80, 0)]), 150),
        (with_more(GRID, vsc=[VSC.format(-80, 1500)]), 151.5),
        (with_more(GRID, dc=[LCC.format(1, -100)]), 155),
        (with_more(GRID, dc=[LCC.format(1, 105)]), 155),
        (with_more(GRID, dc=[LCC.format(2, 500)]), 155),
        (with_more(THIRD_BUS, branch=[line(3, 2, mva=100)], switch=["1,3,'1',0.0001"]), 150),
        (
            with_more(
                GRID, transformer=[WEAK_TRANSFORMER], correction=["1,0.9,1.5,0,1.0,2.0,0,1.1,2.5,0"]
            ),
            150,
        ),
        (with_more(THIRD_BUS, branch=[line(1, 3)], multi=[MULTI.format(ohm=0.0001)]), 150),
        (with_more(GRID, facts=["'UPFC',1,2,1,60"]), 150),
        (with_more(GRID, facts=["'TCSC',1,2,3,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0,0.1"]), 150),
    ],
)
def test_whatever_carries_power_saves_the_load_from_shedding(tmp_path, sections, sent_mw):
    assert cost_usd(tmp_path, raw(35, **sections)) == approx(40 * sent_mw, abs=0.005)


def test_a_multi_terminal_line_loses_its_ohmic_losses_and_stays_when_lines_are_dispatched(tmp_path):
    ka = [(np.sqrt(400**2 + 4 * 20 * mw) - 400) / (2 * 20) for mw in (50, 30)]
    text = raw(**with_more(THIRD_BUS, branch=[line(1, 3)], multi=[MULTI.format(ohm=20)]))
    for keys in ("", "dispatch_dc_lines = true"):
        assert cost_usd(tmp_path, text, keys) == approx(40 * (150 + 20 * np.sum(np.square(ka))))


@pytest.mark.parametrize(
    ("codes", "impedance", "magnetising", "first", "second"),
    [
        ("2,1,1", "0.01,0.2,50", "0.002,-0.004", (21, 0), (19.6, 0)),
        ("3,2,1", "0.005,0.1,50", "0.002,-0.004", (1.0, 21), (0.98, 0)),
        (
            "1,3,2",
            f"250000,{np.hypot(0.005, 0.1)},50",
            f"200000,{np.hypot(0.004, 0.008)}",
            (1.05, 0),
            (0.98, 0),
        ),
    ],
)
def test_a_transformer_is_the_same_in_any_units(read, codes, impedance, magnetising, first, second):
    unit = transformer(
        (3, 4), impedance, winding(*first), winding(*second), codes=codes, magnetising=magnetising
    )
    network = read(raw(**with_more(FEEDER, bus=[bus(4)], transformer=[unit])))
    branches, buses = network.branches, network.buses
    assert (branches.r_pu[2], branches.x_pu[2]) == approx((0.01 * 0.98**2, 0.2 * 0.98**2))
    assert (branches.tap[2], buses.shunt_mw[2], buses.shunt_mvar[2]) == approx(
        (1.05 / 0.98, 0.2, -0.4)
    )


@pytest.mark.parametrize(
    ("status", "rows"), [(0, []), (1, [2, 3, 4]), (2, [2, 4]), (3, [2, 3]), (4, [3, 4])]
)
def test_three_windings_meet_at_a_star_point(read, status, rows):
    unit = transformer((1, 2, 3), "0,0.3,100,0,0.5,100,0,0.4,100", *[winding()] * 3, status=status)
    branches = read(raw(**FEEDER, transformer=[unit])).branches
    assert branches.row[2:].tolist() == rows
    assert branches.x_pu[2:] == approx([{2: 0.1, 3: 0.2, 4: 0.3}[row] for row in rows])


STATION = """1,'S'
1,'A',2,1
2,'B',2,1
3,'C',2,1
0
1,2,'1','COUPLER',2,{coupler}
1,3,'1','FEED',2,{feed}
0
2,1,'B',1,'1 '
2,2,'B',3,'1 '
2,3,'L','1 '
0"""


@pytest.mark.parametrize(
    ("coupler", "feed", "buses", "mw"), [(1, 1, 3, 5), (0, 1, 4, 5), (1, 0, 3, 3)]
)
def test_open_switches_in_a_substation_split_its_bus(read, coupler, feed, buses, mw):
    network = read(raw(35, **FEEDER, substation=[STATION.format(coupler=coupler, feed=feed)]))
    assert (len(network.buses), network.buses.load_mw.sum()) == (buses, mw)
    assert network.buses.number[network.branches.from_bus].tolist() == [1, 2 if coupler else 4]
    assert ("split off the buses 4 from 2" in " ".join(network.notes)) == (not coupler or not feed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(PLAIN, (" 33,", " 36,")), "line 1, case identification: the file has version 36"),
        (changed(PLAIN, ("0, 100.0", "1, 100.0")), "only changes a case"),
        (changed(PLAIN, ("0.2,0.3", "0.2,O.3")), "line 14, branch: XPU is 'O.3'"),
        (changed(PLAIN, ("2,3,'1 '", "2,9,'1 '")), "line 15, branch: there is no bus 9"),
        (changed(PLAIN, ("3,'N3'", "2,'N3'")), "bus 2 appears twice"),
        (PLAIN[: PLAIN.index("2,3,'1 '")], "ends within its branch data"),
        (PLAIN[: PLAIN.index("1,2,'1 '")], "ends before its branch data"),
        (raw(**FEEDER, transformer=[WEAK_TRANSFORMER]), "no such impedance correction table"),
        (raw(**FEEDER, facts=["'IPFC',1,2,7"]), "FACTS device 'IPFC': MODE 7"),
        (
            raw(**FEEDER, gne=["'X','MODEL',1,2,2,0,0\n1,1,2\n0.0,1.0"]),
            "GNE device 'X': runs a user's model",
        ),
        ("a\nb\nc\nd", "does not give the file's version"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_a_fault_is_named(read, text, message):
    assert message in refusal(read, text)


def solved_feeder(mw_at_3):
    """The voltages are those of a backward and forward sweep for 3 MW at bus 3."""
    voltage, power = np.ones(3, complex), np.array([2 + 0.5j, 3 + 1j]) / 100
    for _ in range(30):
        current = np.cumsum(np.conj(power / voltage[1:])[::-1])[::-1]
        voltage[1:] = 1 - np.cumsum(current * [0.2 + 0.3j, 0.3 + 0.4j])
    written = [(f"{abs(v):.5f}", f"{np.angle(v, deg=True):.4f}") for v in voltage]
    buses = [bus(k, 3 if k == 1 else 1, 20, *polar) for k, polar in enumerate(written, 1)]
    return raw(**FEEDER | {"bus": buses, "load": [load(2, 2, 0.5), load(3, mw_at_3, 1)]})


@pytest.mark.parametrize("mw", [3, 3.5])
def test_check_counts_the_records_and_tries_the_files_own_solution(tmp_path, tieline, mw):
    saved(tmp_path / "a.raw", solved_feeder(mw))
    summary = json.loads(tieline("check", "a.raw", "--json")[1])
    assert summary["sections"]["branch"] == {"records": 2, "in_service": 2, "modelled": 2}
    assert summary["in_file"] == summary["as_read"] == {"load_mw": 2 + mw, "generation_mw": 5}
    assert summary["mismatch"]["mw"] == approx(mw - 3, abs=0.003)
    printed = tieline("check", "a.raw")[1]
    assert ("warning: the file's voltages miss" in printed, "No problems" in printed) == (
        mw > 3,
        mw == 3,
    )
    saved(tmp_path / "flat.raw", PLAIN)
    assert json.loads(tieline("check", "flat.raw", "--json")[1])["mismatch"] is None
