"""Gathers an unbalanced network's elements, as a reader meets them, into tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Complexes
from tieline.grid.network.tables import BusId
from tieline.grid.network.unbalanced import (
    Admittances,
    Conductors,
    Elements,
    Stepped,
    Unbalanced,
    Wiring,
)


class Assembly:
    """`unbalanced.py` explains the columns."""

    def __init__(self) -> None:
        self.steps: list[Stepped] = []
        self._wirings: dict[Wiring, int] = {}
        self._elements: list[tuple[Any, ...]] = []
        self._conductors: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []

    def add(
        self,
        name: str,
        terminals: Sequence[tuple[BusId, int]],
        y_pu: Complexes,
        paths: ArrayLike,
        *,
        row: int = -1,
        when_closed: bool = True,
        separates: bool = False,
        may_ground: bool = False,
        rating_pu: ArrayLike = np.inf,
        step: ArrayLike = -1,
        emf_pu: ArrayLike = 0j,
    ) -> None:
        """`terminals` has each conductor's bus and node. Its `paths` count from 0."""
        first, (into, by) = len(self._conductors), np.nonzero(y_pu)
        given = (first + np.asarray(paths), rating_pu, step, emf_pu)
        columns = (np.broadcast_to(column, len(terminals)).tolist() for column in given)
        for terminal, *rest in zip(terminals, *columns, strict=True):
            self._conductors.append((len(self._elements), *terminal, *rest))
        self._elements.append((name, row, when_closed, separates, may_ground))
        self._entries.append((first + into, first + by, y_pu[into, by]))

    def wired(self, wiring: Wiring) -> int:
        """Its position among the wirings."""
        return self._wirings.setdefault(wiring, len(self._wirings))

    def finished(self, source_pu: float) -> Unbalanced:
        def columns(rows: list[tuple[Any, ...]], *kinds: type) -> list[Any]:
            return [*map(np.array, zip(*rows, strict=True), kinds)]

        return Unbalanced(
            Elements(*columns(self._elements, object, int, bool, bool, bool)),
            Conductors(*columns(self._conductors, int, object, int, int, float, int, complex)),
            Admittances(*map(np.concatenate, zip(*self._entries, strict=True))),
            tuple(self.steps),
            tuple(self._wirings),
            source_pu,
        )
