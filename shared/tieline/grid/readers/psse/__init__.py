"""PSS/E power flow files: RAW of versions 30 to 35, and RAWX."""

from tieline.grid.readers.psse.network import read_psse

__all__ = ["read_psse"]
