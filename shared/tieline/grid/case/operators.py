"""One operator's inputs: its file, its network and its profiles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from tieline.arrays import Complexes, Floats
from tieline.grid.case.config import DsoConfig, Model, OperatorConfig, PhysicsName, TsoConfig
from tieline.grid.case.demand import demand_mva
from tieline.grid.network.tables import Network
from tieline.grid.time.profiles import Profiles
from tieline.grid.time.span import Span, Stretch, blend
from tieline.grid.time.windows import Calendar, profiles_over, without_gaps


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

    @property
    def calendar(self) -> Calendar:
        """The operator's clock, and the rule for a round's periods."""
        return Calendar(self.profiles, self.config.timezone, self.profiles.horizon)

    @property
    def load_mva(self) -> Complexes:
        """The load by period and bus, before any is shed."""
        return demand_mva(self.config, self.network, self.profiles)

    @property
    def total_load_mw(self) -> Floats:
        """That of all buses, in each period."""
        together = np.zeros(len(self.network.buses), np.int64)
        return demand_mva(self.config, self.network, self.profiles, together)[:, 0].real

    def over(self, span: Span, newer: Mapping[str, Iterable[Stretch]] | None = None) -> Self:
        """The case in these periods, with newer values of its profiles laid over them.

        Each value is the mean over its period, so the step may differ from the file's.

        Raises:
            HorizonError: Its data do not cover them.
        """
        config, profiles = self.config, profiles_over(span, self.profiles, newer)
        return replace(
            self,
            config=config.model_copy(update={"period_hours": span.period_hours}),
            profiles=without_gaps(profiles, config.profiles_used, config.id, self.profiles.horizon),
        )


@dataclass(frozen=True, eq=False)
class TsoCase(_Case):
    """The transmission operator's inputs."""

    config: TsoConfig

    @property
    def initial_mw(self) -> Floats | None:
        """The output of each of ``network.generators`` before the first period, or else NaN."""
        given = self.config.thermal.initial_mw
        return None if given is None else np.array(given, float)[self.network.generators.row]

    def with_n_minus_1(self, wanted: bool | None) -> Self:
        """The case with N-1 security on or off. None keeps it as its file has it."""
        if wanted is None:
            return self
        security = self.config.security.model_copy(update={"n_minus_1": wanted})
        return replace(self, config=self.config.model_copy(update={"security": security}))

    def over(self, span: Span, newer: Mapping[str, Iterable[Stretch]] | None = None) -> Self:
        """The same, with each list of `fallback_mw` cut to the periods and 0 where it has none."""
        case, links = super().over(span, newer), list(self.config.dso)
        for k, link in enumerate(links):
            if isinstance(link.fallback_mw, tuple):
                mw = np.nan_to_num(blend([(self.profiles.horizon, link.fallback_mw)], span))
                links[k] = link.model_copy(update={"fallback_mw": tuple(mw.tolist())})
        return replace(case, config=case.config.model_copy(update={"dso": tuple(links)}))


@dataclass(frozen=True, eq=False)
class DsoCase(_Case):
    """A distribution operator's inputs."""

    config: DsoConfig

    def over(self, span: Span, newer: Mapping[str, Iterable[Stretch]] | None = None) -> Self:
        """The same, with dates for what its devices repeat each day."""
        case = super().over(span, newer)
        devices = [device.over(self.calendar, span) for device in case.config.devices]
        return replace(case, config=case.config.with_devices(devices))

    def with_physics(self, physics: PhysicsName | None) -> "DsoCase":
        """The case under ``"ac"`` or ``"linear"`` physics. None keeps that of its file.

        An unbalanced feeder has no linear model, and stays as it is.
        """
        if physics is None or self.network.unbalanced:
            return self
        model = Model(physics=physics, loss_cost=self.config.model.loss_cost)
        return replace(self, config=self.config.model_copy(update={"model": model}))
