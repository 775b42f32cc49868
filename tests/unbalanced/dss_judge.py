"""OpenDSS's own verdict on a delivery, from the setpoints and the steps alone."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from dss import DSS

TURN = np.exp(2j * np.pi / 3)


class Verdict(NamedTuple):
    """By period. The voltages are by node too, with the names of a delivery's `phases`."""

    tie_mw: np.ndarray
    tie_mvar: np.ndarray
    voltage_pu: dict
    loading: np.ndarray  # the highest of any line that is not at the default of 400 A
    unbalance: np.ndarray

    def beyond_pu(self, low, high):
        every = np.array([*self.voltage_pu.values()])
        return np.maximum(low - every, every - high).max()


def solved(master, *commands):
    """An engine with the file's own solution."""
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    for command in (f'redirect "{master}"', *commands, "set tolerance=1e-10 maxiterations=500"):
        engine.Text.Command = command
    engine.ActiveCircuit.Solution.Solve()
    return engine


def phasors_pu(circuit):
    """By bus and node."""
    found = {}
    for bus in circuit.Buses:
        found[bus.Name] = dict(zip(bus.Nodes.tolist(), bus.puVoltages.view(complex), strict=True))
    return found


def voltages_pu(phasors, ungrounded=()):
    found = {}
    for bus, nodes in phasors.items():
        phases = sorted(set(nodes) & {1, 2, 3})
        if bus in ungrounded:
            pairs = [(1, 2), (2, 3), (3, 1)] if len(phases) == 3 else combinations(phases, 2)
            found |= {f"{bus}.{a}.{b}": abs(nodes[a] - nodes[b]) / 3**0.5 for a, b in pairs}
        else:
            found |= {f"{bus}.{n}": abs(nodes[n] - nodes.get(4, 0)) for n in phases}
    return {node: pu for node, pu in found.items() if pu > 0.3}


def judge(case, delivery, ungrounded=(), commands=()):
    """`ungrounded` are the buses whose voltages count between phases."""
    engine = solved(case.file.parent / case.config.network, *commands)
    circuit, setpoints = engine.ActiveCircuit, delivery.setpoints

    def run(command):
        engine.Text.Command = command

    run("set controlmode=off tolerance=1e-8")
    for kind in ("pvsystem", "generator", "storage"):  # They are among the devices.
        run(f"batchedit {kind}..* enabled=no")
    for k, device in enumerate(case.config.devices):
        run(f"new generator.der{k} {_connected(circuit, device)} model=1 vminpu=0.1 vmaxpu=3 kw=0")
    loads, source = _loads(circuit, case), circuit.AllBusNames[0]
    rows, voltage_pu = [], {}
    for t in range(case.profiles.periods):
        for name, (bus, kva, level) in loads.items():
            shed_mw = delivery.shed_mw.get(int(bus) if bus.isdigit() else bus)
            at_bus = (
                sum(s.real * its[t] for at, s, its in loads.values() if at == bus) if shed_mw else 1
            )
            kva = kva * level[t] * (1 - 1e3 * shed_mw[t] / at_bus if shed_mw and at_bus else 1)
            run(f"edit load.{name} kw={kva.real or 1e-9} kvar={kva.imag}")
        for k, device in enumerate(case.config.devices):
            own = setpoints[device.id].for_der()
            kvar = 1e3 * own["q_mvar"][t] if own.get("q_mvar") else 0
            run(f"edit generator.der{k} kw={1e3 * own['p_mw'][t] or 1e-9} kvar={kvar}")
        for name, steps in delivery.taps.items():
            run(f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * steps[t]}")
        for name, steps in delivery.capacitors.items():
            circuit.Capacitors.Name = name
            circuit.ActiveCktElement.Close(1, 0)
            circuit.Capacitors.States = [
                int(k < steps[t]) for k in range(circuit.Capacitors.NumSteps)
            ]
        if "tap-changer" in setpoints:
            run(f"edit vsource.source pu={setpoints['tap-changer'].voltage_pu[t]}")
        circuit.Solution.BuildYMatrix(2, False)
        circuit.Solution.Solve()
        assert circuit.Solution.Converged
        phasors = phasors_pu(circuit)
        del phasors[source]
        for node, pu in voltages_pu(phasors, ungrounded).items():
            voltage_pu.setdefault(node, []).append(pu)
        rows.append((*-circuit.TotalPower / 1e3, _loading(circuit), _unbalance(phasors)))
    tie_mw, tie_mvar, loading, unbalance = np.transpose(rows)
    return Verdict(tie_mw, tie_mvar, voltage_pu, loading, unbalance)


def _connected(circuit, device):
    circuit.SetActiveBus(str(device.bus))
    nodes, kv = circuit.ActiveBus.Nodes.tolist(), circuit.ActiveBus.kVBase
    phases = list(device.phases or [node for node in nodes if node < 4])
    is_delta = device.connection == "delta"
    count = 1 if is_delta and len(phases) == 2 else len(phases)
    bus = ".".join(map(str, [device.bus, *phases, *[4] * (4 in nodes and not is_delta)]))
    kv *= 3**0.5 if is_delta or count > 1 else 1
    return f"bus1={bus} phases={count} conn={'delta' if is_delta else 'wye'} kv={kv}"


def _loads(circuit, case):
    """Each load's bus, nominal kVA, and share of that in each period."""
    config, found = case.config, {}
    by_class = {name: entry.profile for entry in config.load_profile for name in entry.classes}
    for load in circuit.Loads:
        profile = by_class.get(load.Yearly or load.daily, config.load.profile)
        bus = circuit.ActiveCktElement.BusNames[0].partition(".")[0]
        found[load.Name] = (
            bus,
            complex(load.kW, load.kvar),
            config.load.scale * case.profiles[profile],
        )
    return found


def _loading(circuit):
    rated = (line.NormAmps for line in circuit.Lines if line.NormAmps != 400)
    return max(
        (circuit.ActiveCktElement.CurrentsMagAng[::2].max() / amps for amps in rated), default=0
    )


def _unbalance(phasors):
    whole = [
        [nodes[1], nodes[2], nodes[3]] for nodes in phasors.values() if {1, 2, 3} <= set(nodes)
    ]
    negative, positive = (np.abs(np.dot(whole, [1, a, a**2])) for a in (TURN**2, TURN))
    return (negative / positive.clip(1e-9)).max()
