"""Chooses the reader for a network's file."""

from pathlib import Path

from tieline.errors import InputError
from tieline.grid.network import Network
from tieline.grid.readers.matpower import read_matpower
from tieline.grid.readers.pandapower import read_pandapower

NETWORK_READERS = {".m": read_matpower, ".json": read_pandapower}


def read_network(path: Path | str) -> Network:
    """Read a MATPOWER ``.m`` file or a pandapower ``.json`` file, without running anything.

    Args:
        path: The file, whose suffix says which format it has.

    Returns:
        Powers in MW and MVAr, impedances in per unit of ``base_mva`` and angles in degrees.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    path = Path(path)
    reader = NETWORK_READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError.at(
            path,
            None,
            "a network must be a MATPOWER .m file (from savecase) "
            "or a pandapower .json file (from to_json)",
        )
    return reader(path)
