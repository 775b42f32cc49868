"""Small OpenDSS feeders of our own, as cases."""

import shutil

import numpy as np
import tomli_w

from tieline.grid import load_dso
from tieline_dso.model.physics import ac_network
from tieline_federation.bundled import CASES

VALLEY = CASES / "t14d1-phases"
SOURCE = """New Circuit.small Bus1=grid BasekV=12.47 MVAsc3=200 MVAsc1=150
New Line.trunk Bus1=grid Bus2=mid R1=0.3 X1=0.6 R0=0.7 X0=1.9 Length=3
"""
BASES = "\nSet VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"


def written(folder, script, **keys):
    """A DSO's file for a master file with this text."""
    (folder / "Master.dss").write_text(script)
    (folder / "day.csv").write_text(
        "time,load,sun\n2020-06-01T11:00,1,0.5\n2020-06-01T12:00,0.4,1\n"
    )
    tie = {"import_mw": 20, "export_mw": 20, "reactive_mvar": 20} | keys.pop("tie", {})
    document = {"id": "dso", "network": "Master.dss", "profiles": "day.csv", "tie": tie} | keys
    (folder / "dso.toml").write_text(tomli_w.dumps(document))
    return folder / "dso.toml"


def small(folder, script="", **keys):
    """A source, a line to the bus `mid`, and then the script."""
    return load_dso(written(folder, SOURCE + script + BASES, **keys))


def copy_of_valley(folder):
    return shutil.copytree(VALLEY, folder / "case")


def nominal(case, steps=0):
    """The network, and its state in each period with no device running."""
    network = ac_network(case)
    injections = -network.layout.from_mva(network.layout.load_mva(case))
    injections[:, network.layout.steps] = steps
    return network, network.solve(injections)


def voltages_pu(network, state):
    return dict(zip(network.meters.labels, state.readings[0, network.voltages] / 100, strict=True))


def tie_mva(state):
    return np.dot(state.readings[0, :2], [1, 1j])
