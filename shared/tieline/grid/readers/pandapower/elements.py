"""The rows of pandapower's tables, with the columns that are read and their defaults."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
Positive = Annotated[float, Field(gt=1e-15, lt=1e15)]
Amount = Annotated[float, Field(ge=0, lt=1e15)]
Limit = Annotated[float, Field(ge=float("-inf"))]
Index = Annotated[int, Field(ge=0, le=2**53)]
Label = Annotated[str, BeforeValidator(lambda cell: str(cell).strip())]


class Element(BaseModel):
    """Any row."""

    model_config = ConfigDict(frozen=True)

    index: Index
    in_service: bool = True


class Bus(Element):
    """A row of ``bus``."""

    vn_kv: Positive
    min_vm_pu: Amount = 0.9
    max_vm_pu: Positive = 1.1

    @model_validator(mode="before")
    @classmethod
    def _without_placeholders(cls, row: dict[str, Any]) -> dict[str, Any]:
        """pandapower writes 0 and 2 pu for a bus without limits, once another bus has some."""
        none = {"min_vm_pu": 0, "max_vm_pu": 2}
        return {key: value for key, value in row.items() if key not in none or none[key] != value}


class AtBus(Element):
    """Anything with one terminal."""

    bus: Index


class Power(AtBus):
    """A row of ``load``, which counts what it draws. ``profile`` is SimBench's column."""

    p_mw: Number
    q_mvar: Number = 0.0
    scaling: Number = 1.0
    controllable: bool | None = None
    profile: Label = ""
    type: Label = ""
    const_z_percent: Number = 0.0
    const_i_percent: Number = 0.0
    const_z_p_percent: Number = 0.0
    const_i_p_percent: Number = 0.0
    const_z_q_percent: Number = 0.0
    const_i_q_percent: Number = 0.0


class AsymmetricPower(AtBus):
    """A row of ``asymmetric_load`` or ``asymmetric_sgen``. In delta, phase a is from a to b."""

    p_a_mw: Number = 0.0
    p_b_mw: Number = 0.0
    p_c_mw: Number = 0.0
    q_a_mvar: Number = 0.0
    q_b_mvar: Number = 0.0
    q_c_mvar: Number = 0.0
    scaling: Number = 1.0
    type: Literal["wye", "delta"] = "wye"


class Motor(AtBus):
    """A row of ``motor``."""

    pn_mech_mw: Number
    cos_phi: Annotated[float, Field(gt=1e-3, le=1)]
    efficiency_percent: Positive = 100.0
    loading_percent: Number = 100.0
    scaling: Number = 1.0


class Source(Power):
    """A row of ``gen`` or ``sgen``, which count what they produce."""

    slack: bool = False
    vm_pu: Number = 1.0
    sn_mva: Number = 0.0
    min_p_mw: Limit = 0.0
    max_p_mw: Limit = float("inf")
    min_q_mvar: Limit = 0.0
    max_q_mvar: Limit = 0.0


class Battery(Source):
    """A row of ``storage``, which counts what it draws."""

    min_e_mwh: Limit = 0.0
    max_e_mwh: Limit = 0.0
    soc_percent: Number = 0.0
    efficiency_percent: Number = 100.0


class ExternalGrid(Source):
    """A row of ``ext_grid``."""

    p_mw: Number = 0.0
    slack: bool = True
    va_degree: Number = 0.0
    min_p_mw: Limit = float("-inf")
    s_sc_max_mva: Amount | None = None
    rx_max: Amount | None = None
    x0x_max: Amount | None = None
    r0x0_max: Amount | None = None


class Shunt(AtBus):
    """A row of ``shunt``."""

    p_mw: Number = 0.0
    q_mvar: Number
    vn_kv: Positive | None = None
    step: Number = 1.0
    step_dependency_table: bool = False


class Ward(AtBus):
    """A row of ``ward`` or ``xward``: a constant load and a shunt."""

    ps_mw: Number
    qs_mvar: Number
    pz_mw: Number
    qz_mvar: Number


class Switch(AtBus):
    """A row of ``switch``. ``et`` says whether ``element`` is a bus, a line or a transformer."""

    element: Index
    et: Literal["b", "l", "t", "t3"]
    closed: bool = True
    z_ohm: Amount = 0.0


class LinkRow(Element):
    """Anything with two terminals."""

    from_bus: Index
    to_bus: Index


class LineRow(LinkRow):
    """A row of ``line``."""

    length_km: Amount
    r_ohm_per_km: Number
    x_ohm_per_km: Number
    c_nf_per_km: Number = 0.0
    g_us_per_km: Number = 0.0
    max_i_ka: Annotated[float, Field(ge=0)] = float("inf")
    df: Positive = 1.0
    parallel: Positive = 1.0
    max_loading_percent: Amount = 100.0
    r0_ohm_per_km: Number | None = None
    x0_ohm_per_km: Number | None = None
    c0_nf_per_km: Number = 0.0


class Tapped(Element):
    """What both kinds of transformer have."""

    pfe_kw: Number = 0.0
    i0_percent: Number = 0.0
    tap_side: str = ""
    tap_pos: Number | None = None
    tap_neutral: Number | None = None
    tap_step_percent: Number = 0.0
    tap_step_degree: Number = 0.0
    tap_changer_type: str = ""
    tap_phase_shifter: bool | None = None
    tap_dependency_table: bool = False
    tap_dependent_impedance: bool = False
    max_loading_percent: Amount = 100.0


class Transformer(LinkRow, Tapped):
    """A row of ``trafo``."""

    from_bus: Index = Field(alias="hv_bus")
    to_bus: Index = Field(alias="lv_bus")
    sn_mva: Positive
    vn_hv_kv: Positive
    vn_lv_kv: Positive
    vk_percent: Number
    vkr_percent: Number
    shift_degree: Number = 0.0
    leakage_resistance_ratio_hv: Number = 0.5
    leakage_reactance_ratio_hv: Number = 0.5
    tap2_pos: Number = 0.0
    tap2_neutral: Number = 0.0
    vector_group: Label | None = None
    vk0_percent: Number = 0.0
    vkr0_percent: Number = 0.0
    mag0_percent: Number | None = None
    mag0_rx: Number = 0.0
    si0_hv_partial: Number | None = None
    rn_ohm: Number = 0.0
    xn_ohm: Number = 0.0
    df: Positive = 1.0
    parallel: Positive = 1.0


class ThreeWindings(Tapped):
    """A row of ``trafo3w``. Each ``vk`` is from its winding to the next of hv, mv, lv and hv."""

    hv_bus: Index
    mv_bus: Index
    lv_bus: Index
    sn_hv_mva: Positive
    sn_mv_mva: Positive
    sn_lv_mva: Positive
    vn_hv_kv: Positive
    vn_mv_kv: Positive
    vn_lv_kv: Positive
    vk_hv_percent: Number
    vk_mv_percent: Number
    vk_lv_percent: Number
    vkr_hv_percent: Number
    vkr_mv_percent: Number
    vkr_lv_percent: Number
    shift_mv_degree: Number = 0.0
    shift_lv_degree: Number = 0.0
    tap_at_star_point: bool = False
    loss_side: Literal["hv", "mv", "lv"] = "hv"


class ImpedanceRow(LinkRow):
    """A row of ``impedance``, per unit on its own ``sn_mva``."""

    sn_mva: Positive
    rft_pu: Number
    xft_pu: Number
    rtf_pu: Number
    xtf_pu: Number
    gf_pu: Number = 0.0
    bf_pu: Number = 0.0
    gt_pu: Number = 0.0
    bt_pu: Number = 0.0


class DcLineRow(LinkRow):
    """A row of ``dcline``."""

    p_mw: Number
    loss_percent: Number = 0.0
    loss_mw: Number = 0.0
    max_p_mw: Annotated[float, Field(ge=0)] = float("inf")


class Price(Element):
    """Any cost. ``et`` names the table of ``element``."""

    element: Index
    et: str


class PolynomialPrice(Price):
    """A row of ``poly_cost``."""

    cp0_eur: Number = 0.0
    cp1_eur_per_mw: Number = 0.0
    cp2_eur_per_mw2: Number = 0.0
    cq1_eur_per_mvar: Number = 0.0
    cq2_eur_per_mvar2: Number = 0.0


class PiecewisePrice(Price):
    """A row of ``pwl_cost``. Each point is a range of output and its price."""

    power_type: Literal["p", "q"] = "p"
    points: Annotated[list[tuple[Number, Number, Number]], Field(min_length=1)]
