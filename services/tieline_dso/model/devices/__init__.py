"""One file for each kind of device. Nothing else in the model knows the kinds apart."""

from tieline_dso.model.devices.base import Devices
from tieline_dso.model.devices.flexible_load import FlexibleLoads
from tieline_dso.model.devices.generator import Generators
from tieline_dso.model.devices.renewable import Plants
from tieline_dso.model.devices.storage import Batteries
from tieline_dso.model.devices.tap_changer import TapChanger
from tieline_dso.model.devices.thermal_buffer import ThermalBuffers

DEVICES: tuple[type[Devices], ...] = (
    Generators,
    Plants,
    Batteries,
    FlexibleLoads,
    ThermalBuffers,
    TapChanger,
)
