"""OpenDSS feeders, through the engine of dss-python. `script.py` says what may reach it."""

from tieline.grid.readers.opendss.engine import named_files
from tieline.grid.readers.opendss.network import read_opendss
from tieline.grid.readers.opendss.shapes import read_load_shapes

SUFFIX = ".dss"

__all__ = ["SUFFIX", "named_files", "read_load_shapes", "read_opendss"]
