"""Networks saved by pandapower's ``to_json``.

The file is read as plain JSON. pandapower's own loader imports whatever module a file names,
so it is never used.
"""

from tieline.grid.readers.pandapower.network import read_pandapower

__all__ = ["read_pandapower"]
