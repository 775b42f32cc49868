"""Loads, PV systems, generators and storage."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.grid.network.tables import Injections, Loads, Plate
from tieline.grid.network.unbalanced import GROUND, PHASES, Connection, Port, Wiring
from tieline.grid.readers.opendss.circuit import Circuit, drawn_mva, name_of
from tieline.grid.readers.opendss.engine import Record
from tieline.grid.readers.opendss.shapes import peak_of

UNITS = ("pvsystem", "generator", "storage")
_IMPEDANCE, _EXPONENTIAL, _FIXED_REACTIVE, _ZIP = 2, 4, (6, 7), 8  # OpenDSS's models


class Units(NamedTuple):
    static: Injections
    storage: Injections
    plates: tuple[Plate, ...]


def loads_of(circuit: Circuit) -> Loads:
    """A load's index counts from 1, and its class is its yearly or else its daily shape."""
    rows, wirings = [], []
    for index, load in enumerate(circuit.of_kind("load"), 1):
        if all(load["open"][: load["phases"]]):
            circuit.note(load, "open, and left out")
            continue
        bus, is_variable = load["buses"][0], load["status"] == "variable"
        scale = circuit.model["load_mult"] if is_variable else 1.0
        p_mw = scale * load["kw"] / 1e3
        q_mvar = (1.0 if load["model"] in _FIXED_REACTIVE else scale) * load["kvar"] / 1e3
        shape = "" if load["status"] == "fixed" else load["yearly"] or load["daily"]
        values = circuit.model["shapes"].get(shape)
        if values and values["is_actual"] and not np.isclose(load["kw"], peak_of(values)):
            circuit.note(load, "with a kW other than the peak of its shape, which it scales")
        rows.append((circuit.position[bus], bus, index, shape, p_mw, q_mvar))
        wirings.append(circuit.assembly.wired(_wiring(circuit, load)))
        _add_neutral(circuit, load)
    return replace(Loads.of(rows), wiring=np.array(wirings, np.int64))


def units_of(circuit: Circuit) -> Units:
    """Each has the power that the engine's solution gives it."""
    units, plates = circuit.of_kind(*UNITS), []
    for unit in units:
        ports = _ports(circuit, unit)
        phases = tuple(sorted({node for port in ports for node in port} & set(PHASES)))
        connection: Connection = "delta" if all(port[1] in PHASES for port in ports) else "wye"
        wiring = circuit.assembly.wired(Wiring(ports))
        plates.append(_plate(unit)._replace(phases=phases, connection=connection, wiring=wiring))
    given_mva = -np.array([drawn_mva(unit) for unit in units], complex)
    bus = np.array([circuit.position[unit["buses"][0]] for unit in units], np.int64)
    every = Injections(bus, given_mva.real, given_mva.imag, np.arange(len(units)))
    stores = np.array([unit["kind"] == "storage" for unit in units], bool)
    return Units(every.take(~stores), every.take(stores), tuple(plates))


def _ports(circuit: Circuit, element: Record) -> tuple[Port, ...]:
    nodes, phases = element["nodes"], range(element["phases"])
    if any(element["open"][: element["phases"]]):
        circuit.refuse(element, "is open in some phase; close it, or disable it")
    if element["conn"] == "delta":
        return tuple((nodes[k], nodes[(k + 1) % len(nodes)]) for k in phases)
    return tuple((nodes[k], nodes[-1]) for k in phases)


def _wiring(circuit: Circuit, load: Record) -> Wiring:
    is_between_phases = load["conn"] != "delta" and load["phases"] in (2, 3)
    rated_kv = load["kv"] / (3**0.5 if is_between_phases else 1)
    model = _IMPEDANCE if circuit.model["all_impedances"] else int(load["model"])
    terms: tuple[float, ...] = (load["cvrwatts"], load["cvrvars"]) if model == _EXPONENTIAL else ()
    if model == _ZIP:
        *shares, cut_off_pu = map(float, re.findall(r"[^\s,\[\]()]+", load["zipv"]) or "0")
        terms = tuple(shares)
        if len(shares) != 6:
            circuit.refuse(load, "has model 8 without its seven ZIPV numbers; give them")
        if cut_off_pu:
            circuit.note(load, "kept on below the cut-off voltage of ZIPV")
    rated_pu = rated_kv / circuit.kv[load["buses"][0]]
    voltages = load["vlowpu"], load["vminpu"], load["vmaxpu"]
    return Wiring(_ports(circuit, load), rated_pu, model, terms, *voltages)


def _add_neutral(circuit: Circuit, load: Record) -> None:
    """A load's own star point is a node, even if nothing else is connected there."""
    bus, node = circuit.terminals(load)[-1]
    if load["conn"] != "delta" and node not in (GROUND, *PHASES):
        circuit.assembly.add(name_of(load), [(bus, node)], np.zeros((1, 1), complex), 0)
        if load["rneut"] >= 0:
            circuit.note(load, "with an RNeut, which carries nothing, as in OpenDSS's power flow")


def _plate(unit: Record) -> Plate:
    name, rating_mva = f"{unit['kind']}-{unit['name']}", unit["kva"] / 1e3
    if unit["kind"] == "generator":
        q_max_mvar = max(min(unit["maxkvar"], -unit["minkvar"]), 0) / 1e3
        shape = unit["yearly"] or unit["daily"]
        return Plate(name, unit["kw"] / 1e3, shape, q_max_mvar, rating_mva)
    q_max_mvar = min(unit["kvarmax"], unit["kvarmaxabs"], unit["kva"]) / 1e3
    if unit["kind"] == "pvsystem":
        kw = min(unit["pmpp"] * min(unit["irradiance"], unit["%pmpp"] / 100), unit["kva"])
        return Plate(name, kw / 1e3, unit["yearly"] or unit["daily"], q_max_mvar, rating_mva)
    size_mwh, reserve = unit["kwhrated"] / 1e3, unit["%reserve"] / 100
    return Plate(
        name,
        min(unit["kwrated"], unit["kva"]) / 1e3,
        "",
        q_max_mvar,
        rating_mva,
        energy_mwh=size_mwh * (1 - reserve),
        initial_mwh=size_mwh * max(unit["%stored"] / 100 - reserve, 0),
        efficiency=(unit["%effcharge"] * unit["%effdischarge"]) ** 0.5 / 100,
    )
