"""The power that PSS/E's DC lines take and give at their schedules. kV times kA is MW."""

import math
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid.network.topology import components
from tieline.grid.readers.psse.records import Record, Records

_STEPS = 50  # Losses are a few per cent, so each step gains more than a digit.


class Transfer(NamedTuple):
    """Power from one AC bus to another. A dispatch may move it within `range_mw`."""

    from_bus: int
    to_bus: int
    sent_mw: float
    received_mw: float
    range_mw: tuple[float, float]


def two_terminal(line: Record) -> list[Transfer]:
    """MDC is 1 for MW, at the inverter if SETVL is negative, and 2 for amperes.

    The inverter's voltage is VSCHD less the current times RCOMP.
    """
    if not (mode := line.code("mdc", 0, range(3))):
        return []
    setpoint, kv = line.number("setvl"), line.positive("vschd")
    line_ohm, compounding_ohm = line.number("rdc"), line.number("rcomp", 0)
    rise_ohm = line_ohm * (setpoint > 0) - compounding_ohm
    ka = abs(setpoint) / 1000 if mode == 2 else _current_ka(line, abs(setpoint), kv, rise_ohm)
    inverter_mw = ka * (kv - ka * compounding_ohm)
    sent_mw = inverter_mw + ka**2 * (line_ohm + _bridge_ohm(line, "nbr", "rcr"))
    received_mw = inverter_mw - ka**2 * _bridge_ohm(line, "nbi", "rci")
    return [Transfer(line.bus("ipr"), line.bus("ipi"), sent_mw, received_mw, (0.0, sent_mw))]


def voltage_source(line: Record) -> list[Transfer]:
    """One converter holds the DC voltage (TYPE 1). The other feeds DCSET MW to its bus (TYPE 2)."""
    types = {line.code(f"type{k}", 0, range(3)): k for k in "12"}
    if not line.code("mdc", 1, range(2)) or 0 in types:
        return []
    if 2 not in types:
        raise line.fault("needs a converter of TYPE 2, which sets the flow")
    holding, feeding = types.get(1, "1"), types[2]
    fed_mw = line.number(f"dcset{feeding}", 0)
    if 1 in types:
        taken_mw = _taken_mw(line, holding, feeding, fed_mw)
    else:  # PowSyBl writes the MW of both ends.
        taken_mw = -line.number(f"dcset{holding}", 0)
    buses = line.bus(f"ibus{holding}"), line.bus(f"ibus{feeding}")
    if fed_mw < 0:
        buses, taken_mw, fed_mw = buses[::-1], -fed_mw, -taken_mw
    ratings = [mva for k in "12" if (mva := line.number(f"smax{k}", 0)) > 0]
    most_mw = max(min(ratings, default=0.0), taken_mw)
    # Losses are a share of the flow, so a lossy line that ran backwards would make power.
    least_mw = -most_mw if math.isclose(taken_mw, fed_mw) else 0.0
    return [Transfer(*buses, taken_mw, fed_mw, (least_mw, most_mw))]


def _taken_mw(line: Record, holding: str, feeding: str, fed_mw: float) -> float:
    kv, ka = line.positive(f"dcset{holding}"), 0.0  # towards the feeding converter
    for _ in range(_STEPS):
        dc_mw = fed_mw + _converter_loss_mw(line, feeding, ka)
        ka = _current_ka(line, dc_mw, kv, -line.number("rdc", 0))
    return kv * ka + _converter_loss_mw(line, holding, ka)


def multi_terminal(line: Record, records: Records) -> list[Transfer]:
    """Fixed transfers between each converter and the one that holds its pole's voltage."""
    if not line.code("mdc", 0, range(3)):
        return []
    converters, nodes, links = (
        [part for part in records[f"ntermdc{kind}"] if part.text("name") == line.text("name")]
        for kind in ("conv", "bus", "link")
    )
    position = {node.whole("idc"): k for k, node in enumerate(nodes)}
    node_of = {node.bus("ib", 0): k for k, node in enumerate(nodes)}
    if any(node.whole("idc2", 0) for node in nodes):
        raise line.fault("has converters in series or a return path, which Tieline cannot read")
    try:
        ends = [[position[link.bus(end)] for end in ("idc", "jdc")] for link in links]
        at = np.array([node_of[converter.bus("ib")] for converter in converters], np.int64)
    except KeyError as error:
        raise line.fault(f"has no DC bus for {error}") from None
    start, end = np.array(ends, np.int64).reshape(-1, 2).T
    incidence = np.eye(len(nodes))[start] - np.eye(len(nodes))[end]
    siemens = [1 / max(link.number("rdc"), 1e-6) for link in links]
    conductance = incidence.T @ np.diag(siemens) @ incidence
    pole, transfers = components(len(nodes), start, end), []
    for label in np.unique(pole[at]):
        own = {int(k): unit for k, unit in zip(at, converters, strict=True) if pole[k] == label}
        transfers += _pole(line, own, np.flatnonzero(pole == label).tolist(), conductance)
    return transfers


def _pole(
    line: Record, converters: dict[int, Record], nodes: list[int], conductance: Floats
) -> list[Transfer]:
    """SETVL is kV at the holding converter, and elsewhere MW or amperes into the DC network."""
    holding = (line.bus("vconv"), line.bus("vconvn", 0))
    slacks = [k for k, unit in converters.items() if unit.bus("ib") in holding]
    if len(slacks) != 1 or not (held_kv := abs(converters[slacks[0]].number("setvl"))):
        raise line.fault("each pole needs exactly one converter that holds a voltage")
    slack, free = converters[slacks[0]], [k for k in nodes if k != slacks[0]]
    setpoint = np.array([converters[k].number("setvl") if k in converters else 0 for k in free])
    kv = np.full(len(free), held_kv)
    for _ in range(_STEPS):
        ka = setpoint / (kv if line.whole("mdc") == 1 else 1000)
        kv, before = held_kv + np.linalg.solve(conductance[np.ix_(free, free)], ka), kv
    if not np.allclose(kv, before) or np.any(kv <= 0):
        raise line.fault("its DC network cannot carry the converters' setpoints")
    transfers = []
    slack_loss_kv = ka.sum() * _bridge_ohm(slack, "nbrdg", "rc")
    for k, own_kv, own_ka in zip(free, kv.tolist(), ka.tolist(), strict=True):
        if unit := converters.get(k):
            sent_mw = own_kv * own_ka + own_ka**2 * _bridge_ohm(unit, "nbrdg", "rc")
            received_mw = own_ka * (held_kv - slack_loss_kv)
            buses = unit.bus("ib"), slack.bus("ib")
            transfers.append(Transfer(*buses, sent_mw, received_mw, (sent_mw, sent_mw)))
    return transfers


def _current_ka(line: Record, mw: float, kv: float, ohm: float) -> float:
    """The smaller root of I (kv + I ohm) = mw."""
    if (square := kv**2 + 4 * ohm * mw) < 0:
        raise line.fault(f"cannot carry {mw:g} MW at {kv:g} kV")
    return 2 * mw / (kv + math.sqrt(square))


def _bridge_ohm(record: Record, bridges: str, resistance: str) -> float:
    """Two phases of each bridge's transformer carry the direct current at any time."""
    return 2 * record.number(bridges, 1) * record.number(resistance, 0)


def _converter_loss_mw(line: Record, k: str, ka: float) -> float:
    kw = line.number(f"aloss{k}", 0) + line.number(f"bloss{k}", 0) * 1000 * abs(ka)
    return max(kw, line.number(f"minloss{k}", 0)) / 1000
