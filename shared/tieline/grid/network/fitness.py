"""Says whether a network by itself would serve as a feeder or as the transmission grid."""

from pathlib import Path

from tieline.grid.case.config import DsoConfig, Thermal, Tie, TsoConfig
from tieline.grid.case.validation import check_tso
from tieline.grid.network.roles import (
    as_feeder,
    as_transmission,
    with_feeder_devices,
    with_thermal_units,
)
from tieline.grid.network.tables import Network
from tieline.grid.problems import Problems


def try_as_feeder(network: Network, file: Path) -> Network:
    """The feeder that ``load_dso`` would make of a network, or its ``InputError``."""
    tie = Tie(import_mw=0, export_mw=0, reactive_mvar=0)
    config = DsoConfig(id="dso", network=file.name, profiles="-", tie=tie)
    problems = Problems(file)
    _, feeder = with_feeder_devices(config, as_feeder(network, file), problems)
    problems.raise_any()
    return feeder


def try_as_transmission(network: Network, file: Path, default_cost: float | None = None) -> Network:
    """The grid that ``load_tso`` would make of a network, or its ``InputError``."""
    thermal = Thermal(default_cost=default_cost)
    config = TsoConfig(id="tso", network=file.name, profiles="-", exchange_price=0, thermal=thermal)
    problems = Problems(file)
    config, grid = with_thermal_units(config, as_transmission(network, file), problems)
    check_tso(config, grid, None, problems)
    problems.raise_any()
    return grid
