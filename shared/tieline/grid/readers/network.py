"""Chooses the reader for a network's file."""

from pathlib import Path

from tieline.errors import InputError
from tieline.grid.network.tables import Network
from tieline.grid.readers.matpower import read_matpower
from tieline.grid.readers.opendss import read_opendss
from tieline.grid.readers.pandapower import read_pandapower
from tieline.grid.readers.powsybl import SUFFIXES, read_powsybl
from tieline.grid.readers.psse import read_psse

NETWORK_READERS = {".m": read_matpower, ".json": read_pandapower, ".dss": read_opendss}
NETWORK_READERS |= dict.fromkeys((".raw", ".rawx"), read_psse)
NETWORK_READERS |= dict.fromkeys(SUFFIXES, read_powsybl)


def read_network(path: Path | str) -> Network:
    """Read MATPOWER ``.m``, pandapower ``.json`` or PSS/E ``.raw`` and ``.rawx``. Nothing is run.

    With the extra ``powsybl``: CGMES as a ``.zip``, and ``.xiidm``. With the extra ``opendss``: a
    feeder's master ``.dss``. Each record in service is modelled, or named in the network's notes,
    or refuses the file.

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
            "a network must be a MATPOWER .m file (from savecase), a pandapower .json file "
            "(from to_json), a PSS/E .raw or .rawx file, an OpenDSS .dss file, an .xiidm file, "
            "or CGMES in one .zip",
        )
    return reader(path)
