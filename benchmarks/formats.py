"""The pandapower, RAW and CGMES readers against those libraries' own power flows.

- pandapower. Every network that ``pandapower.networks`` makes without arguments is saved and read.
  Its AC power flow is compared with ``runpp``. Tieline's holds the voltage at the reference buses
  alone, so every other source gets the power that pandapower found for it. A large grid may then
  have no flow, or another. There pandapower's voltages must solve Tieline's equations instead.
- PowSyBl. Its examples are saved as RAW, CGMES and XIIDM, and read. The DC flow of every branch is
  compared with that of ``run_dc`` on the same file.
- ANDES. Each RAW file in its package is read by its own parser too, and PYPOWER's ``makeBdc`` gives
  the DC flows of that reading.
"""

import inspect
import logging
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import Targets, table
from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.grid import ac_power_flow, read_network
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.roles import as_transmission
from tieline.grid.network.substations import filed_voltage_pu, one_substation
from tieline.grid.network.topology import islands, summed, without_buses
from tieline.grid.problems import listed
from tieline_dso.model.nominal import nominal_flow
from tieline_tso.model import TransmissionNetwork

AGREES_PU, AGREES_MW = 1e-6, 1e-4
EXAMPLES = (
    *("ieee14", "ieee57", "ieee118", "ieee300", "micro_grid_be_network", "micro_grid_nl_network"),
    *("eurostag_tutorial_example1_network", "eurostag_tutorial_example1_with_tie_lines_and_areas"),
    *("four_substations_node_breaker_network", "metrix_tutorial_six_buses_network"),
)
FORMATS = {".raw": "PSS/E", ".zip": "CGMES", ".xiidm": "XIIDM"}


def ac_verdict(net: Any, file: Path) -> str:
    """The net has been solved."""
    network = read_network(file)
    island = islands(network)
    network = without_buses(network, ~np.isin(island, island[network.buses.is_reference]))
    feeder = one_substation(network, file)
    buses, at = feeder.buses, feeder.bus_positions
    mva = -(buses.load_mw + 1j * buses.load_mvar)
    supplied_mw = net.res_ext_grid.p_mw.sum()
    for kind, sign in (("gen", 1), ("sgen", 1), ("storage", -1), ("xward", -1)):
        result = net[f"res_{kind}"]
        for index, unit in net[kind][net[kind].in_service & net[kind].bus.isin(at)].iterrows():
            power = complex(result.p_mw[index], result.q_mvar[index])
            if kind == "xward":  # Only its voltage source is missing.
                power -= complex(unit.ps_mw, unit.qs_mvar)
                power -= complex(unit.pz_mw, unit.qz_mvar) * result.vm_pu[index] ** 2
            if unit.get("slack") is True:
                supplied_mw += power.real
            else:
                mva[at[unit.bus]] += sign * power
    for line, result in zip(net.dcline.itertuples(), net.res_dcline.itertuples(), strict=True):
        mva[at[line.from_bus]] -= complex(result.p_from_mw, result.q_from_mvar)
        mva[at[line.to_bus]] -= complex(result.p_to_mw, result.q_to_mvar)
    flow = ac_power_flow(feeder, mva.real, mva.imag, filed_voltage_pu(feeder))
    free = [number for number in net.bus.index if number in at and at[number] != feeder.reference]
    apart_pu = flow.voltage_pu[[at[number] for number in free]] - net.res_bus.vm_pu[free].to_numpy()
    if np.all(np.abs(apart_pu) < AGREES_PU) and abs(flow.slack_mw - supplied_mw) < AGREES_MW:
        return "agrees: the same voltages and power"
    theirs = net.res_bus.reindex(buses.number)
    voltage = (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).to_numpy()
    missed_mva = feeder.base_mva * voltage * (admittances(feeder)[2] @ voltage).conj() - mva
    if len(net.gen) and np.all(np.abs(missed_mva[~buses.is_reference]) < AGREES_MW):
        return "agrees: pandapower's voltages solve the equations"
    return "DIFFERS"


def shipped() -> Iterator[tuple[str, Any]]:
    import pandapower
    import pandapower.networks

    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        if make.__module__.startswith("pandapower.networks") and not name.startswith("_"):
            with suppress(TypeError):  # It needs arguments, and so is a helper.
                if isinstance(net := make(), pandapower.pandapowerNet) and len(net.bus):
                    yield name, net


def verdict(net: Any, file: Path) -> str:
    import pandapower

    pandapower.to_json(net, str(file))
    try:
        network = read_network(file)
    except InputError as error:
        first = error.problems[0]
        return "refused: " + re.sub(r"\b\d+ ?", "", f"{first.place}: {first.cause}")
    if network.unbalanced:
        pandapower.runpp_3ph(net, tolerance_mva=1e-11)
        theirs = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
        ours = nominal_flow(network, network.unbalanced.source_pu)
        return (
            "the same three-phase flow"
            if ours and np.abs(ours.voltage_pu - theirs).max() < 1e-5
            else "DIFFERS"
        )
    try:
        pandapower.runpp(net, voltage_depend_loads=False, calculate_voltage_angles=True)
    except pandapower.LoadflowNotConverged:
        return "read, but pandapower's own power flow does not converge"
    return ac_verdict(net, file)


def saved_example(name: str, suffix: str, folder: Path) -> Path:
    import pypowsybl

    grid, file = getattr(pypowsybl.network, f"create_{name}")(), folder / f"{name}{suffix}"
    if suffix == ".zip":
        file.write_bytes(grid.save_to_binary_buffer(FORMATS[suffix]).getvalue())
    else:
        grid.save(folder / name, FORMATS[suffix])
    return file


def dc_difference(file: Path) -> tuple[int, float]:
    """The branches that PowSyBl solves, and the largest difference of their flows in MW."""
    import pypowsybl

    grid, network = pypowsybl.network.load(file), as_transmission(read_network(file), file)
    # PowSyBl runs a generator at a bus of type 1, and PSS/E does not.
    for name in grid.get_generators().index.delete(network.generators.row):
        grid.update_generators(id=name, connected=False)
    slack = {"slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS"}
    options = pypowsybl.loadflow.Parameters(
        provider_parameters=slack, component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    )
    pypowsybl.loadflow.run_dc(grid, options)
    theirs = np.concatenate(
        [
            grid.get_lines().p1,
            grid.get_2_windings_transformers().p1,
            grid.get_3_windings_transformers()[["p1", "p2", "p3"]].to_numpy().ravel(),
            grid.get_boundary_lines().p,
        ]
    )
    buses, units, ends = network.buses, network.generators, network.dc_line_ends
    output_mw = -np.nan_to_num(grid.get_generators().p.to_numpy())[units.row]  # with the slack
    # PowSyBl's DC flow has no shunts.
    mw = summed(units.bus, output_mw, len(buses)) - buses.load_mw + buses.shunt_mw
    circuit = TransmissionNetwork(network)
    states = circuit.solve((mw + summed(ends.bus, ends.p_mw, len(buses)))[None])
    apart = circuit.read(circuit.flow_mw, states)[0] - theirs[network.branches.row]
    return int(np.isfinite(apart).sum()), float(np.nanmax(np.abs(apart)))


def compare_pandapower(targets: Targets, folder: Path) -> None:
    names = defaultdict(list)
    for name, net in shipped():
        names[verdict(net, folder / "net.json")].append(name)
    rows = [(found, len(own), listed(own)) for found, own in sorted(names.items())]
    table("The networks that ship with pandapower", ("Verdict", "Count", "Networks"), rows)
    differing = sum(count for found, count, _ in rows if found.startswith("DIFFERS"))
    targets.at_most("networks that are read and differ", differing, 0)


def compare_powsybl(targets: Targets, folder: Path) -> None:
    rows: list[tuple[str, str, int, float]] = []
    for name in EXAMPLES:
        for suffix, kind in FORMATS.items():
            (own := folder / kind[0]).mkdir(exist_ok=True)
            file = saved_example(name, suffix, own)
            try:
                read_network(file)
                rows.append((name, kind, *dc_difference(file)))
            except InputError as error:
                print(f"- refused: {name} as {kind}: {error.problems[0].cause}")
    table("PowSyBl's examples", ("Example", "Format", "Branches", "Largest difference, MW"), rows)
    targets.at_most("difference of a DC flow, MW", max(row[-1] for row in rows), 0.01)


def andes_flows_mw(file: Path) -> Floats:
    """By its own order of branches, in which transformers follow the lines."""
    import andes
    from pypower.makeBdc import makeBdc

    grid = andes.load(str(file), no_output=True, default_config=True)
    at, lines = {idx: k for k, idx in enumerate(grid.Bus.idx.v)}, grid.Line
    mw = np.zeros(len(at))
    for model, sign in ((grid.PV, 1), (grid.Slack, 1), (grid.PQ, -1)):
        np.add.at(mw, [at[bus] for bus in model.bus.v], sign * model.p0.v * model.u.v)
    bus, branch = np.zeros((len(at), 13)), np.zeros((lines.n, 13))
    bus[:, 0] = range(len(at))
    branch[:, :2] = [(at[i], at[j]) for i, j in zip(lines.bus1.v, lines.bus2.v, strict=True)]
    # ANDES takes lines to be on 100 MVA whatever the file's base, so their values are used as read.
    # A leg of a three-winding transformer may have no reactance, which no DC flow can take.
    x_pu = np.where(lines.trans.v, lines.x.v, lines.x.vin)
    x_pu[np.abs(x_pu) < 1e-6] = 1e-6
    branch[:, [3, 8, 9, 10]] = np.c_[x_pu, lines.tap.v, np.degrees(lines.phi.v), lines.u.v]
    b_bus, b_branch, bus_shift, branch_shift = makeBdc(1.0, bus, branch)
    free, angle = np.arange(len(at)) != at[grid.Slack.bus.v[0]], np.zeros(len(at))
    angle[free] = np.linalg.solve(b_bus.toarray()[np.ix_(free, free)], (mw - bus_shift)[free])
    return np.asarray(grid.config.mva * (b_branch @ angle + branch_shift))


def compare_andes(targets: Targets, _: Path) -> None:
    import andes

    rows = []
    for file in sorted(Path(andes.__file__).parent.glob("cases/*/*.raw")):
        network = as_transmission(read_network(file), file)
        buses, units, circuit = network.buses, network.generators, TransmissionNetwork(network)
        mw = summed(units.bus, units.p_mw, len(buses)) - buses.load_mw + buses.shunt_mw
        flow_mw = circuit.read(circuit.flow_mw, circuit.solve(mw[None]))[0]
        theirs = andes_flows_mw(file)[network.branches.row]
        # The two readers point a transformer's windings in different directions.
        apart_mw = float(np.abs(np.abs(flow_mw) - np.abs(theirs)).max())
        off = network.account and network.account.mismatch
        rows.append((file.name, len(flow_mw), apart_mw, off and off.mw, off and off.is_far))
    header = ("File", "Branches", "Largest difference, MW", "Its own solution's, MW", "Warns")
    table("ANDES's RAW files", header, rows)
    targets.at_most("difference of a DC flow, MW", max(row[2] for row in rows), 0.01)


def main() -> None:
    targets = Targets()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for package, compare in (
            ("andes", compare_andes),
            ("pypowsybl", compare_powsybl),
            ("pandapower", compare_pandapower),
        ):
            if find_spec(package):
                compare(targets, Path(folder))
            else:
                print(f"- skipped: {package} is not installed")
    targets.finish()


if __name__ == "__main__":
    main()
