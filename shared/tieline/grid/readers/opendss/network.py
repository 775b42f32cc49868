"""Assembles a network from the engine's model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.grid.network.account import FileAccount, Ledger, Totals
from tieline.grid.network.tables import Buses, Generators, Loads, Network
from tieline.grid.network.topology import islands, summed, without_isolated
from tieline.grid.network.unbalanced import NEUTRAL
from tieline.grid.problems import listed
from tieline.grid.readers.opendss.circuit import Circuit, drawn_mva
from tieline.grid.readers.opendss.engine import Record, phasors
from tieline.grid.readers.opendss.loads import UNITS, loads_of, units_of
from tieline.grid.readers.opendss.passive import PASSIVE, Passive

# Their effect on the file's own solution is kept, such as a switch that is open.
_CONTROLS = (
    *("regcontrol", "capcontrol", "swtcontrol", "relay", "recloser", "fuse", "invcontrol"),
    *("expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol"),
)
_HIGHEST_NEUTRAL_PU = 0.5


def read_opendss(path: Path) -> Network:
    """The buses keep their names. Regulators and capacitors start where the engine leaves them."""
    circuit = Circuit(path)
    source = _checked(circuit)
    passive, loads, units = Passive(circuit), loads_of(circuit), units_of(circuit)
    circuit.problems.raise_any()
    model, unbalanced = circuit.model, circuit.assembly.finished(source["pu"])
    network = Network(
        1.0,
        _buses(circuit, loads, source["buses"][0]),
        passive.branches(),
        Generators.none(),
        units.static,
        storage_units=units.storage,
        open_branches=passive.open_branches(),
        loads=loads,
        reference_pu={source["buses"][0]: source["pu"]},
        profiled_classes=frozenset(loads.category) - {""},
        plates=units.plates,
        unbalanced=unbalanced,
        coordinates={bus["name"]: tuple(bus["xy"]) for bus in model["buses"] if bus["xy"]},
    )
    island = islands(network)
    network = without_isolated(network, island != island[network.reference])
    account = _account(circuit, network)
    notes = [*model["notes"], *circuit.notes]
    if model["skipped"]:
        notes.append(
            f"meters, reports and settings of a study are skipped: {listed(model['skipped'])}"
        )
    if not model["converged"]:
        notes.append("OpenDSS's own power flow does not converge")
    return replace(network, account=account).noting(*notes)


def _checked(circuit: Circuit) -> Record:
    """Refuse what cannot be modelled, and return the source."""
    problems, sources = circuit.problems, circuit.of_kind("vsource")
    for element in circuit.model["elements"]:
        if element["enabled"] and element["kind"] not in (*PASSIVE, "load", *UNITS, *_CONTROLS):
            circuit.refuse(element, "is of a kind that Tieline does not model; disable it")
    for other in sources[1:]:
        circuit.refuse(other, "is a second source, but a feeder has one tie; disable it")
    if not sources or not sources[0]["pu"]:
        problems.add(None, "has no source in service; enable the circuit's Vsource")
    elif any(sources[0]["nodes"][sources[0]["phases"] :]):
        circuit.refuse(sources[0], "is not grounded; leave out its Bus2")
    if circuit.model["positive_sequence"]:
        problems.add(
            None, "is a positive-sequence model; remove Set CktModel, or use MATPOWER's format"
        )
    live = [bus for bus in circuit.model["buses"] if any(bus["volts"])]
    if bare := [bus["name"] for bus in live if not bus["kv"]]:
        remedy = "end the file with Set VoltageBases=[...] and CalcVoltageBases"
        problems.add(None, f"bus {listed(bare)} has no base voltage; {remedy}")
    problems.raise_any()
    for bus in live:
        pu = np.abs(phasors(bus["volts"])) / bus["kv"] / 1e3
        for node in np.array(bus["nodes"])[pu > _HIGHEST_NEUTRAL_PU].tolist():
            if node >= NEUTRAL:
                cause = (
                    f"node {node} is live, but only 1 to 3 can be phases; give it a bus of its own"
                )
                problems.add(f"bus {bus['name']}", cause)
    circuit.kv = {name: kv or 1.0 for name, kv in circuit.kv.items()}  # for those that are dead
    return sources[0]


def _buses(circuit: Circuit, loads: Loads, station: str) -> Buses:
    names, count = np.array(list(circuit.kv), object), len(circuit.kv)
    return Buses(
        number=names,
        is_reference=names == station,
        load_mw=summed(loads.bus, loads.p_mw, count),
        load_mvar=summed(loads.bus, loads.q_mvar, count),
        shunt_mw=np.zeros(count),
        shunt_mvar=np.zeros(count),
        v_min_pu=np.full(count, circuit.model["v_min_pu"]),
        v_max_pu=np.full(count, circuit.model["v_max_pu"]),
    )


def _account(circuit: Circuit, network: Network) -> FileAccount:
    """It also notes the controls that have no counterpart."""
    assert network.unbalanced
    ledger, stepped = Ledger(), {step.id for step in network.unbalanced.steps}
    for element in circuit.model["elements"]:
        is_modelled = network.bus_positions.keys() >= set(element.get("buses", ()))
        if element["kind"] in _CONTROLS:
            moved = (
                f"regulator.{element.get('transformer')}",
                f"capacitor.{element.get('capacitor')}",
            )
            is_modelled = bool(stepped.intersection(moved))
            if element["enabled"] and not is_modelled:
                circuit.note(element, "controls that are not run, but stay as OpenDSS leaves them")
        ledger.enter(element["kind"], in_service=element["enabled"], modelled=is_modelled)
    scale = {"variable": circuit.model["load_mult"]}
    in_file = Totals(
        sum(load["kw"] * scale.get(load["status"], 1) for load in circuit.of_kind("load")) / 1e3,
        -sum(drawn_mva(unit).real for unit in circuit.of_kind("pvsystem", "generator")),
    )
    read = Totals(float(network.buses.load_mw.sum()), float(network.static_generators.p_mw.sum()))
    return FileAccount(ledger.sections(), in_file, read, None)
