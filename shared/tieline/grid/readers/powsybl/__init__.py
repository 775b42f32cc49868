"""CGMES and XIIDM files, which PowSyBl parses."""

from tieline.grid.readers.powsybl.frames import SUFFIXES
from tieline.grid.readers.powsybl.network import read_powsybl

__all__ = ["SUFFIXES", "read_powsybl"]
