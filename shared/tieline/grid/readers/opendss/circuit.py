"""The engine's model, with what its readers add to it."""

from pathlib import Path

import numpy as np

from tieline.arrays import Complexes
from tieline.errors import Problem
from tieline.grid.network.assembly import Assembly
from tieline.grid.problems import Problems, listed
from tieline.grid.readers.opendss.engine import Record, engine_model, phasors


class Circuit:
    """`kv` is each bus's base, to ground."""

    def __init__(self, path: Path) -> None:
        self.model, self.problems = engine_model(path), Problems(path)
        self.kv: dict[str, float] = {bus["name"]: bus["kv"] for bus in self.model["buses"]}
        self.position = {name: k for k, name in enumerate(self.kv)}
        self.assembly = Assembly()
        self._named: dict[str, list[str]] = {}

    def of_kind(self, *kinds: str) -> list[Record]:
        """The elements that are enabled."""
        return [one for one in self.model["elements"] if one["kind"] in kinds and one["enabled"]]

    def refuse(self, element: Record, cause: str) -> None:
        self.problems.found[Problem(f"{name_of(element)} {cause}", *element["place"])] = None

    def note(self, element: Record, what: str) -> None:
        """Elements with the same note share it."""
        self._named.setdefault(what, []).append(name_of(element))

    @property
    def notes(self) -> list[str]:
        return [f"{what}: {listed(names)}" for what, names in self._named.items()]

    def terminals(self, element: Record) -> list[tuple[str, int]]:
        """The bus and the node of each conductor."""
        buses = np.repeat(element["buses"], len(element["nodes"]) // len(element["buses"]))
        if element["kind"] == "autotrans":  # Its series windings end at the second bus.
            buses[element["phases"] : 2 * element["phases"]] = element["buses"][1]
        return [*zip(buses.tolist(), element["nodes"], strict=True)]


def name_of(element: Record) -> str:
    return f"{element['kind']}.{element['name']}"


def drawn_mva(element: Record) -> complex:
    """In the engine's solution."""
    power: Complexes = phasors(element["volts"]) * phasors(element["amps"]).conj()
    return complex(power.sum()) / 1e6
