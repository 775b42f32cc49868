"""A three-winding transformer as three of two windings around a star point."""

import cmath
import math
from typing import Any

from tieline.grid.readers.pandapower.elements import Tapped, ThreeWindings, Transformer
from tieline.grid.readers.pandapower.sections import tap_steps

SIDES = ("hv", "mv", "lv")


def windings(unit: ThreeWindings, star_bus: int) -> list[Transformer]:
    """From the hv bus to the star point, which has that bus's voltage, and on to the other two.

    Raises ``ValueError`` with any cause.
    """
    ratings = [getattr(unit, f"sn_{side}_mva") for side in SIDES]
    pairs = []  # the short-circuit impedances, in per cent on 1 MVA
    for k, side in enumerate(SIDES):
        vk, vkr = getattr(unit, f"vk_{side}_percent"), getattr(unit, f"vkr_{side}_percent")
        if abs(vkr) > abs(vk):
            raise ValueError(f"vkr_{side}_percent is above vk_{side}_percent")
        pairs.append(complex(vkr, math.sqrt(vk**2 - vkr**2)) / min(ratings[k], ratings[k - 2]))
    made = []
    for k, side in enumerate(SIDES):
        leg = ratings[k] * (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
        keys = unit.model_dump(include=set(Tapped.model_fields), exclude_unset=True)
        keys |= _tap(unit, side) | {
            "hv_bus": star_bus if k else unit.hv_bus,
            "lv_bus": getattr(unit, f"{side}_bus") if k else star_bus,
            "sn_mva": ratings[k],
            "vn_hv_kv": unit.vn_hv_kv,
            "vn_lv_kv": getattr(unit, f"vn_{side}_kv"),
            "vk_percent": math.copysign(abs(leg), leg.imag),
            "vkr_percent": leg.real,
            "shift_degree": getattr(unit, f"shift_{side}_degree", 0.0),
        }
        if side != unit.loss_side:
            keys |= {"pfe_kw": 0.0, "i0_percent": 0.0}
        made.append(Transformer.model_validate(keys))
    return made


def _tap(unit: ThreeWindings, side: str) -> dict[str, Any]:
    if side != unit.tap_side:
        return {"tap_pos": None}
    terminal, star = ("hv", "lv") if side == "hv" else ("lv", "hv")
    if not unit.tap_at_star_point:
        return {"tap_side": terminal}
    # The inverse of the terminal's ratio, at the winding's other end.
    step = cmath.rect(unit.tap_step_percent / 100, math.radians(unit.tap_step_degree))
    size, angle = cmath.polar(-step / (1 + tap_steps(unit) * step))
    return {
        "tap_side": star,
        "tap_step_percent": 100 * size,
        "tap_step_degree": math.degrees(angle),
    }
