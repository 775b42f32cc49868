"""A new kind of device takes two source files and one line of the registry."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.services import tiny
from tests.services.processes import environment

ROOT = Path(__file__).parents[2]
KEYS = '''"""A pump that follows a profile, and may be interrupted at a price."""

from tieline.grid.devices.base import Amount, BaseDevice, Name


class Pump(BaseDevice):
    table = "pump"
    bid_keys = ("p_max_mw", "interrupt_cost")
    ratings = ("p_max_mw",)

    p_max_mw: Amount
    profile: Name
    interrupt_cost: Amount
'''
MODEL = '''"""Pumps in the feeder's model."""

import numpy as np

from tieline.grid.devices.pump import Pump
from tieline_dso.model.devices.base import Devices, DeviceSetpoints, Output
from tieline_dso.model.devices.base import active_at, ids_of, listed


class PumpSetpoints(DeviceSetpoints):
    p_mw: list[float]


class Pumps(Devices):
    table, group, setpoints_model = "pump", "pumps", PumpSetpoints

    def __init__(self, program, case):
        pumps = self._pumps = case.config.of_kind(Pump)
        wanted_mw = [pump.p_max_mw * case.profiles[pump.profile] for pump in pumps]
        wanted_mw = np.reshape(wanted_mw, (len(pumps), program.periods)).T
        interrupted_mw = program.variables(len(pumps), 0, wanted_mw)
        self._p_mw = interrupted_mw - wanted_mw
        self.controls, self.injection = [interrupted_mw], self._p_mw @ active_at(case, pumps)
        self.usd_per_hour = {"curtailment": interrupted_mw * [p.interrupt_cost for p in pumps]}
        self.outputs = [Output("p_mw", ids_of(pumps), self._p_mw)]

    def setpoints(self, solution):
        each = zip(self._pumps, solution[self._p_mw].T, strict=True)
        return {pump.id: PumpSetpoints(p_mw=listed(p_mw)) for pump, p_mw in each}
'''
TABLE = """
[[pump]]
id = "well"
bus = 7704
p_max_mw = 0.4
profile = "{profile}"
interrupt_cost = 500.0
"""
SESSION = """
import json, sys
from tieline_federation import Federation

with Federation(sys.argv[1], physics="ac") as fed:
    north, found = fed.dsos["north"], {}
    for name, bid in {"standing": {}, "cheap": {"interrupt_cost": 1.0}}.items():
        north.put("/v1/ders/well/bid", json=bid).raise_for_status()
        done = fed.run_round(offer="exact" if bid else "interface")
        assert done.dsos["north"].holds_under_ac
        found[name] = north.get("/v1/ders/well/setpoints").json()["p_mw"]
    found["csv"] = north.get(f"/v1/rounds/{done.id}/setpoints.csv").text
    found["refusal"] = north.put("/v1/ders/well/bid", json={"p_max_mw": -1}).status_code
print(json.dumps(found))
"""


@pytest.mark.sweep
def test_a_pump_is_read_checked_bid_and_dispatched(tmp_path):
    for name in ("shared", "services"):  # with their caches, so that nothing is compiled again
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / "shared/tieline/grid/devices/pump.py").write_text(KEYS)
    (tmp_path / "services/tieline_dso/model/devices/pump.py").write_text(MODEL)
    registry = tmp_path / "shared/tieline/grid/devices/__init__.py"
    tiny.edit(registry, '    "thermal_buffer",\n)', '    "thermal_buffer",\n    "pump",\n)')

    def run(*arguments):
        paths = {"PYTHONPATH": f"{tmp_path / 'shared'}:{tmp_path / 'services'}"}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, env=environment() | paths, capture_output=True, text=True)

    case = tiny.write_case(tmp_path / "case", ("north",))
    filed = (case / "north.toml").read_text()
    (case / "north.toml").write_text(filed + TABLE.format(profile="rain"))
    assert "the profiles have no column 'rain'" in run("-m", "tieline_cli", "check", case).stderr
    (case / "north.toml").write_text(filed + TABLE.format(profile="sun"))
    assert "1 storage, 1 pump" in run("-m", "tieline_cli", "check", case).stdout

    session = run("-c", SESSION, case)
    assert session.returncode == 0, session.stderr
    found = json.loads(session.stdout)
    assert found["standing"] == approx([-0.08, -0.36, -0.24, -0.04], abs=1e-6)
    assert found["cheap"] == approx([0] * 4, abs=1e-6)
    assert (found["csv"].count(",well,"), found["refusal"]) == (4, 422)
