"""PSS/E's transformers as pi sections.

Each winding is an ideal transformer whose ratio is in pu of its bus's base voltage. The impedance
lies between them, and the magnetising admittance at the bus of winding 1.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from tieline.grid.readers.psse.records import Record, Records
from tieline.grid.readers.section import FileSection

_PAIRS = ("1_2", "2_3", "3_1")
_LEAST_PU = 1e-6j  # for a winding that the star's formula leaves without any impedance
_OPEN_WINDING = {2: 2, 3: 3, 4: 1}  # by STAT


class Transformers:
    def __init__(self, records: Records) -> None:
        self._base_mva = records.case.positive("sbase", 100)
        self._rated_pu = float(records.case.number("xfrrat", 0) > 0)
        self._tables: defaultdict[int, list[tuple[float, complex]]] = defaultdict(list)
        for point in records["impcor"]:
            if factor := complex(point.number("refact", 0), point.number("imfact", 0)):
                self._tables[point.whole("itable")].append((point.number("tap", 0), factor))

    def two_windings(self, unit: Record, kv: Sequence[float]) -> FileSection:
        """The second ratio moves to the first winding, and takes the impedance with it."""
        first, second = _ratio(unit, 1, kv[0]), _ratio(unit, 2, kv[1])
        z = self._impedance(unit, "1_2") * self._correction(unit, 1, first) * second**2
        return self._winding(unit, 1, z, first / second, kv[0])

    def three_windings(self, unit: Record, kv: Sequence[float]) -> list[FileSection]:
        """From each winding's bus to the star point."""
        ratios = [_ratio(unit, k, base_kv) for k, base_kv in enumerate(kv, 1)]
        factors = np.array([self._correction(unit, k, t) for k, t in enumerate(ratios, 1)])
        between = np.array([self._impedance(unit, pair) for pair in _PAIRS])
        if corrects_pairs := unit.whole("zcod", 0) == 1:
            between *= factors
        star = between.sum() / 2 - np.roll(between, -1)
        star *= 1 if corrects_pairs else factors
        return [
            self._winding(unit, k, complex(z), ratio, base_kv)
            for k, z, ratio, base_kv in zip((1, 2, 3), star, ratios, kv, strict=True)
        ]

    def _winding(self, unit: Record, k: int, z: complex, tap: float, kv: float) -> FileSection:
        return FileSection(
            z if abs(z) > 1e-12 else _LEAST_PU,
            y_from=self._magnetising(unit, kv) * tap**2 if k == 1 else 0j,
            rating_mva=rating_mva(unit, f"wdg{k}rate1"),
            emergency_mva=emergency_mva(unit, f"wdg{k}rate"),
            tap=tap,
            shift_deg=unit.number(f"ang{k}", 0),
            rated_pu=(self._rated_pu, self._rated_pu),
        )

    def _impedance(self, unit: Record, pair: str) -> complex:
        """CZ is 1 on the system's base, 2 on the winding's, and 3 for the loss in W and |Z|."""
        r, x = unit.number(f"r{pair}", 0), unit.number(f"x{pair}")
        if (code := unit.code("cz", 1, range(1, 4))) == 1:
            return complex(r, x)
        unit_mva = unit.positive(f"sbase{pair}", self._base_mva)
        if code == 3:
            r /= 1e6 * unit_mva
            if abs(r) > abs(x):
                raise unit.fault(f"the load loss R{pair} is more than the impedance X{pair} allows")
            x = math.copysign(math.sqrt(x**2 - r**2), x)
        return complex(r, x) * self._base_mva / unit_mva

    def _magnetising(self, unit: Record, kv: float) -> complex:
        """CM is 1 for G and B, and 2 for the no-load loss in W and the exciting current."""
        first, second = unit.number("mag1", 0), unit.number("mag2", 0)
        if unit.code("cm", 1, range(1, 3)) == 1:
            return complex(first, second)
        g = first / 1e6 / self._base_mva
        y = second * unit.positive("sbase1_2", self._base_mva) / self._base_mva
        return complex(g, -math.sqrt(max(y**2 - g**2, 0))) / _nominal_pu(unit, 1, kv) ** 2

    def _correction(self, unit: Record, k: int, ratio: float) -> complex:
        """A table that reaches beyond 0.5 to 1.5 is one of angles, and any other of ratios."""
        if not (table := unit.whole(f"tab{k}", 0)):
            return 1.0
        if table not in self._tables:
            raise unit.fault(f"TAB{k} is {table}, but there is no such impedance correction table")
        taps, factors = zip(*sorted(self._tables[table], key=lambda point: point[0]), strict=True)
        at = unit.number(f"ang{k}", 0) if taps[0] < 0.5 or taps[-1] > 1.5 else ratio
        return complex(np.interp(at, taps, factors))


def closed_windings(unit: Record) -> list[bool]:
    """Of a three-winding transformer."""
    status = unit.code("stat", 1, range(5))
    return [status > 0 and _OPEN_WINDING.get(status) != k for k in (1, 2, 3)]


def rating_mva(record: Record, field: str) -> float:
    if (rating := record.number(field, 0)) < 0:
        raise record.fault(f"its first rating is {rating:g}, but cannot be negative")
    return rating or math.inf


def emergency_mva(record: Record, prefix: str) -> float:
    """By custom the second rating is the one for after an outage. Without it, the third."""
    return max(record.number(f"{prefix}2", 0) or record.number(f"{prefix}3", 0), 0.0)


def _ratio(unit: Record, k: int, kv: float) -> float:
    """CW is 1 in pu of the bus's base voltage, 2 in kV, and 3 in pu of the winding's voltage."""
    code = unit.code("cw", 1, range(1, 4))
    if code == 2 and kv <= 0:
        raise unit.fault(f"WINDV{k} is in kV, but its bus has no base voltage")
    if not unit.number(f"windv{k}", 0):  # MATPOWER writes 0 for the nominal ratio.
        return _nominal_pu(unit, k, kv) if code == 3 else 1.0
    if code == 2:
        return unit.positive(f"windv{k}") / kv
    return unit.positive(f"windv{k}") * (_nominal_pu(unit, k, kv) if code == 3 else 1)


def _nominal_pu(unit: Record, k: int, kv: float) -> float:
    """A winding's nominal voltage in pu of its bus's. 0 stands for the same."""
    return unit.positive(f"nomv{k}") / kv if unit.number(f"nomv{k}", 0) and kv > 0 else 1.0
