"""Lines, transformers, impedances and switches as pi sections, as pandapower's manual has them."""

import cmath
import math

from tieline.grid.readers.pandapower.elements import (
    ImpedanceRow,
    LineRow,
    Switch,
    Tapped,
    Transformer,
)
from tieline.grid.readers.section import FileSection

# pandapower's converters write this current or power for a branch without a limit.
_NO_LIMIT = 99_999
_SWITCH_R_OVER_X = 2.0


def line_section(line: LineRow, kv: float, base_mva: float, hertz: float) -> FileSection:
    """A line."""
    base_ohm = kv**2 / base_mva
    ohm = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel
    to_pu = line.length_km * line.parallel * base_ohm
    leak = 0.5e-6 * line.g_us_per_km * to_pu
    return FileSection(
        z=ohm / base_ohm,
        y_from=leak,
        y_to=leak,
        charging=2e-9 * math.pi * hertz * line.c_nf_per_km * to_pu,
        rating_mva=_rating(line, line.max_i_ka, math.sqrt(3) * kv),
        rated_pu=(1.0, 1.0),
    )


def transformer_section(
    unit: Transformer, hv_kv: float, lv_kv: float, base_mva: float
) -> FileSection:
    """A transformer's T circuit at its present tap. Raises ``ValueError`` with any cause."""
    if unit.tap_dependency_table or unit.tap_dependent_impedance:
        raise ValueError("characteristic tables are not supported")
    if unit.tap2_pos != unit.tap2_neutral:
        raise ValueError("a second tap changer is not supported")
    if abs(unit.vkr_percent) > abs(unit.vk_percent):
        raise ValueError("vkr_percent is above vk_percent")
    ratio = _tap_ratio(unit)
    on_lv = unit.tap_side == "lv"
    rated_hv_kv = unit.vn_hv_kv * (1 if on_lv else abs(ratio))
    rated_lv_kv = unit.vn_lv_kv * (abs(ratio) if on_lv else 1)
    own_base = (rated_lv_kv / lv_kv) ** 2 * base_mva / (unit.sn_mva * unit.parallel)
    vkx_percent = math.copysign(
        math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2), unit.vk_percent
    )
    z = complex(unit.vkr_percent, vkx_percent) / 100 * own_base
    iron = unit.pfe_kw / 1000 / unit.sn_mva
    y = complex(iron, -math.sqrt(max((unit.i0_percent / 100) ** 2 - iron**2, 0))) / own_base
    z_hv = complex(
        z.real * unit.leakage_resistance_ratio_hv, z.imag * unit.leakage_reactance_ratio_hv
    )
    series = z + z_hv * (z - z_hv) * y
    return FileSection(
        z=series,
        y_from=y * (z - z_hv) / series if z else y,
        y_to=y * z_hv / series if z else 0j,
        rating_mva=_rating(unit, unit.sn_mva, 1),
        tap=(rated_hv_kv / hv_kv) / (rated_lv_kv / lv_kv),
        shift_deg=unit.shift_degree + math.degrees(cmath.phase(ratio)) * (-1 if on_lv else 1),
        rated_pu=(unit.vn_hv_kv / hv_kv, unit.vn_lv_kv / lv_kv),
    )


def tap_steps(unit: Tapped) -> float:
    """How far the tap is from neutral."""
    if unit.tap_pos is None or unit.tap_neutral is None:
        return 0.0
    return unit.tap_pos - unit.tap_neutral


def tap_changer(unit: Transformer) -> str:
    """The kind of tap changer, or "" if pandapower would disregard the tap's position."""
    if unit.tap_side not in ("hv", "lv"):
        return ""
    if unit.tap_changer_type or unit.tap_phase_shifter is None:
        return unit.tap_changer_type
    return "Ideal" if unit.tap_phase_shifter else "Ratio"  # Before pandapower 3.


def _tap_ratio(unit: Transformer) -> complex:
    steps, kind = tap_steps(unit), tap_changer(unit)
    change, angle = steps * unit.tap_step_percent / 100, math.radians(unit.tap_step_degree)
    if not steps or not kind:
        return 1
    if kind == "Ideal":
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(change / 2))
    if kind not in ("Ratio", "Symmetrical"):
        raise ValueError("its kind of tap changer is not supported")
    return 1 + cmath.rect(change, angle)


def impedance_section(unit: ImpedanceRow, base_mva: float) -> FileSection:
    """An impedance that is the same in both directions. Its base is its rating."""
    z, scale = complex(unit.rft_pu, unit.xft_pu), base_mva / unit.sn_mva
    if not cmath.isclose(z, complex(unit.rtf_pu, unit.xtf_pu)):
        raise ValueError("an impedance that depends on the direction is not supported")
    y_from, y_to = complex(unit.gf_pu, unit.bf_pu), complex(unit.gt_pu, unit.bt_pu)
    rating_mva = unit.sn_mva if unit.sn_mva < _NO_LIMIT else math.inf
    return FileSection(z * scale, y_from / scale, y_to / scale, rating_mva=rating_mva)


def switch_section(switch: Switch, kv: float, base_mva: float) -> FileSection:
    """A closed switch that has an impedance."""
    return FileSection(cmath.rect(switch.z_ohm * base_mva / kv**2, math.atan(1 / _SWITCH_R_OVER_X)))


def _rating(unit: LineRow | Transformer, limit: float, to_mva: float) -> float:
    if limit >= _NO_LIMIT:
        return math.inf
    return limit * to_mva * unit.df * unit.parallel * unit.max_loading_percent / 100 or math.inf
