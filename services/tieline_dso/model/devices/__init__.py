"""One module for each kind of device in the registry, `tieline.grid.devices.TABLES`."""

from tieline.grid.devices import TABLES, class_in
from tieline_dso.model.devices.base import Devices
from tieline_dso.model.devices.tap_changer import TapChanger

DEVICES: tuple[type[Devices], ...] = (*(class_in(__name__, table) for table in TABLES), TapChanger)
