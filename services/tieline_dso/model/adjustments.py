"""What one round changes in a feeder's problem. The DSO keeps it from the offer to the order."""

from dataclasses import dataclass, fields
from io import BytesIO
from typing import Self

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline_dso.model.devices.coupling import Coupling, by_kind

VERSION = 1


@dataclass(frozen=True, eq=False)
class Adjustments:
    """Arrays are by period and coupled device unless they say otherwise. None changes nothing.

    Attributes:
        sooner_mwh: By device, what the network would not let it draw after the round: `pacing.py`.
        waived_mwh: What it must miss of its targets: `relaxation.py`.
        beyond_limits: By period and limit, how far above or below it the feeder may go.
        beyond_tie_mw: The same for the tie, by period.
        cause: Why those limits cannot be kept, in words that may leave the DSO.
        start: By period and control, a schedule that the relaxed problem allows.
        charging: 1 where a battery is expected to charge, and 0 where to discharge.
    """

    sooner_mwh: Floats | None = None
    waived_mwh: Floats | None = None
    beyond_limits: Floats | None = None
    beyond_tie_mw: Floats | None = None
    cause: str | None = None
    start: Floats | None = None
    charging: Floats | None = None

    @property
    def broken_periods(self) -> int:
        """How many periods pass until every limit is kept for good."""
        if self.beyond_limits is None or self.beyond_tie_mw is None:
            return 0
        is_broken = self.beyond_limits.any(axis=1) | (self.beyond_tie_mw != 0)
        return int(np.flatnonzero(is_broken).max(initial=-1)) + 1

    def applied_to(self, couplings: list[Coupling]) -> list[Coupling]:
        shape = (len(couplings[0].bounds_mw.most), sum(coupling.devices for coupling in couplings))
        sooner_mwh = np.zeros(shape[1]) if self.sooner_mwh is None else self.sooner_mwh
        waived_mwh = np.zeros(shape) if self.waived_mwh is None else self.waived_mwh
        adjusted = []
        for coupling, devices in by_kind(couplings):
            coupling = coupling.with_targets(sooner_mwh[devices], waived_mwh[:, devices])
            if self.charging is not None:
                coupling = coupling.with_directions(self.charging[:, devices])
            adjusted.append(coupling)
        return adjusted

    def dump(self) -> bytes:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in given.items() if value is not None}
        np.savez_compressed(packed := BytesIO(), version=VERSION, **arrays)
        return packed.getvalue()

    @classmethod
    def parse(cls, stored: bytes) -> Self:
        with np.load(BytesIO(stored)) as arrays:
            given = dict(arrays)
        if (version := given.pop("version")) > VERSION:
            raise InputError(f"an offer's adjustments of version {version} need a newer Tieline")
        cause = str(given.pop("cause")) if "cause" in given else None
        return cls(**given, cause=cause)


NONE = Adjustments()
