"""One operator's inputs: its file, its network and its profiles."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.grid.config import DsoConfig, Model, OperatorConfig, PhysicsName, TsoConfig
from tieline.grid.network import Network
from tieline.grid.profiles import Profiles


@dataclass(frozen=True, eq=False)
class _Case:
    """``file`` is None for a case built in memory, and ``notes`` are about that file.

    ``config`` also holds the devices that were made from generators in the network's file.
    """

    config: OperatorConfig
    network: Network
    profiles: Profiles
    file: Path | None = None
    notes: tuple[str, ...] = ()

    @property
    def all_notes(self) -> tuple[str, ...]:
        """All that was assumed, changed or left out in reading the operator's three files."""
        return (*self.notes, *self.network.notes, *self.profiles.notes)


@dataclass(frozen=True, eq=False)
class TsoCase(_Case):
    """The transmission operator's inputs."""

    config: TsoConfig

    @property
    def initial_mw(self) -> Floats | None:
        """The output of each of ``network.generators`` before the first period, if it is given."""
        given = self.config.thermal.initial_mw
        return None if given is None else np.array(given)[self.network.generators.row]


@dataclass(frozen=True, eq=False)
class DsoCase(_Case):
    """A distribution operator's inputs."""

    config: DsoConfig

    def with_physics(self, physics: PhysicsName | None) -> "DsoCase":
        """The case under ``"ac"`` or ``"linear"`` physics. None keeps that of its file."""
        if physics is None:
            return self
        return replace(
            self, config=self.config.model_copy(update={"model": Model(physics=physics)})
        )
