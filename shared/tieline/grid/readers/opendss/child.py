"""A script: it solves the feeder that its argument names, and prints the engine's model as JSON.

Admittances are in siemens, and complex numbers are pairs of floats.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS, DSSException

from tieline.errors import InputError
from tieline.grid.readers.opendss.engine import Record
from tieline.grid.readers.opendss.loads import UNITS
from tieline.grid.readers.opendss.passive import PASSIVE
from tieline.grid.readers.opendss.script import Script, engine_says

# The properties that are read as numbers, and then those that are read as text.
_PROPERTIES = {
    "vsource": ("pu", ""),
    "line": ("normamps", "linecode"),
    "transformer": ("normhkva", ""),
    "load": (
        "kv kw kvar model vminpu vmaxpu vlowpu cvrwatts cvrvars rneut",
        "conn status yearly daily zipv",
    ),
    "generator": ("kw kva maxkvar minkvar", "conn yearly daily"),
    "pvsystem": ("pmpp irradiance %pmpp kva kvarmax kvarmaxabs", "conn yearly daily"),
    "storage": (
        "kwrated kva kvarmax kvarmaxabs kwhrated %stored %reserve %effcharge %effdischarge",
        "conn",
    ),
    "regcontrol": ("tapwinding maxtapchange", "transformer"),
    "capcontrol": ("", "capacitor"),
}
_TOO_MANY_CONTROL_STEPS = 485


def _model(file: Path) -> Record:
    DSS.AllowChangeDir = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = False
    script = Script(DSS)
    script.run(file)
    if not DSS.NumCircuits:
        raise InputError.at(file, None, "has no New Circuit; name the feeder's master file")
    circuit = DSS.ActiveCircuit
    circuit.Solution.Tolerance, circuit.Solution.MaxIterations = 1e-10, 200
    try:
        circuit.Solution.Solve()
    except DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_STEPS:
            raise
        script.notes["its controls do not settle in OpenDSS, so they start where it gave up"] = None
    elements = [_element(circuit, name, script) for name in circuit.AllElementNames]
    model = {
        "converged": circuit.Solution.Converged,
        "load_mult": circuit.Solution.LoadMult,
        "all_impedances": circuit.Solution.LoadModel == 2,
        "controls_are_off": circuit.Solution.ControlMode < 0,
        "positive_sequence": any(value[0] == "p" for value in script.given.get("cktmodel", ())),
        "v_min_pu": circuit.Settings.NormVminpu,
        "v_max_pu": circuit.Settings.NormVmaxpu,
        "buses": [_bus(circuit, k) for k in range(circuit.NumBuses)],
        "shapes": {shape.Name: _shape(shape) for shape in circuit.LoadShapes},
    }
    _add_other_states(circuit, elements)
    read = {key: list(getattr(script, key)) for key in ("files", "skipped", "notes")}
    return model | read | {"elements": elements}


def _bus(circuit: Any, position: int) -> Record:
    circuit.SetActiveBusi(position)
    bus = circuit.ActiveBus
    return {
        "name": bus.Name.lower(),
        "kv": bus.kVBase,
        "xy": (bus.x, bus.y) if bus.Coorddefined else None,
        "nodes": bus.Nodes,
        "volts": bus.Voltages,
    }


def _shape(shape: Any) -> Record:
    return {
        "p": shape.Pmult if shape.Npts else [],
        "q": shape.Qmult,
        "interval_h": shape.HrInterval,
        "hours": [] if shape.HrInterval else shape.TimeArray,
        "is_actual": shape.UseActual,
    }


def _element(circuit: Any, full_name: str, script: Script) -> Record:
    circuit.SetActiveElement(full_name)
    element, (kind, _, name) = circuit.ActiveCktElement, full_name.lower().partition(".")
    record: Record = {"kind": kind, "name": name, "enabled": element.Enabled}
    record["place"] = script.places.get(full_name.lower(), (sys.argv[1], None))
    numbers, texts = _PROPERTIES.get(kind, ("", ""))
    record |= {key: float(element.Properties(key).Val or 0) for key in numbers.split()}
    record |= {key: element.Properties(key).Val.lower() for key in texts.split()}
    owners = (kind, full_name.lower(), f"linecode.{record.get('linecode')}")
    record["given"] = [key for owner in owners for key in script.given.get(owner, ())]
    if kind in (*PASSIVE, "load", *UNITS):
        record["buses"] = [bus.lower().partition(".")[0] for bus in element.BusNames]
        record["phases"] = element.NumPhases
        if element.Enabled:
            record |= _state(element, is_passive=kind in PASSIVE)
    if kind == "transformer" and element.Enabled:
        circuit.Transformers.Name = name
        record["windings"] = [
            _winding(circuit.Transformers, k) for k in range(element.NumTerminals)
        ]
    return record


def _state(element: Any, *, is_passive: bool) -> Record:
    terminals, conductors = range(element.NumTerminals), range(element.NumConductors)
    state = {"nodes": element.NodeOrder, "volts": element.Voltages, "amps": element.Currents}
    state["open"] = [element.IsOpen(t + 1, c + 1) for t in terminals for c in conductors]
    return state | {"y": element.Yprim} if is_passive else state


def _winding(transformer: Any, position: int) -> Record:
    transformer.Wdg = position + 1
    keys = ("kV", "kVA", "Tap", "MinTap", "MaxTap", "NumTaps")
    return {key.lower(): getattr(transformer, key) for key in keys}


def _add_other_states(circuit: Any, elements: list[Record]) -> None:
    """The admittances of open lines once they are closed, and of capacitors at each step."""

    def state_of(record: Record) -> Record:
        circuit.SetActiveElement(f"{record['kind']}.{record['name']}")
        return _state(circuit.ActiveCktElement, is_passive=True)

    def rebuild() -> None:
        DSS.Text.Command = "makebuslist"
        circuit.Solution.BuildYMatrix(2, True)

    switched = {
        one["capacitor"] for one in elements if one["kind"] == "capcontrol" and one["enabled"]
    }
    banks = [one for one in elements if one["kind"] == "capacitor" and one["name"] in switched]
    opened = [one for one in elements if one["kind"] == "line" and _is_open(one)]
    for record in (*opened, *banks):
        if record["kind"] == "capacitor":
            circuit.Capacitors.Name = record["name"]
            record["states"], record["y_by_step"] = circuit.Capacitors.States, []
        circuit.SetActiveElement(f"{record['kind']}.{record['name']}")
        circuit.ActiveCktElement.Enabled = True
        for terminal in (1, 2)[: circuit.ActiveCktElement.NumTerminals]:
            circuit.ActiveCktElement.Close(terminal, 0)
    for closed in range(1, 1 + max((len(bank["states"]) for bank in banks), default=0)):
        for bank in banks:
            circuit.Capacitors.Name = bank["name"]
            circuit.Capacitors.States = [int(k < closed) for k in range(len(bank["states"]))]
        rebuild()
        for bank in banks:
            bank["y_by_step"] += [state_of(bank)["y"]] * (closed <= len(bank["states"]))
    if opened:
        rebuild()
    for line in opened:
        line["closed"] = state_of(line)


def _is_open(line: Record) -> bool:
    """Whether it is disabled, or open in all phases at one end."""
    return not line["enabled"] or bool(
        np.reshape(line["open"], (2, -1))[:, : line["phases"]].all(axis=1).any()
    )


if __name__ == "__main__":
    try:
        reply = _model(Path(sys.argv[1]))
    except DSSException as error:
        reply = {"problems": [(engine_says(error), sys.argv[1], None)]}
    except InputError as error:
        reply = {"problems": [(one.cause, str(one.file), one.place) for one in error.problems]}
    print(f"\n{json.dumps(reply, default=lambda array: array.tolist())}")
