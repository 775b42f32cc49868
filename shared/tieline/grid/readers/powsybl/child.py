"""A script: the file on its input, named by its suffix, becomes PowSyBl's tables on its output."""

import io
import json
import sys
from typing import Any

TABLES = (
    *("voltage_levels", "bus_breaker_view_buses", "lines", "boundary_lines"),
    *("2_windings_transformers", "3_windings_transformers", "operational_limits"),
    *("loads", "shunt_compensators", "generators", "batteries", "boundary_lines_generation"),
    *("hvdc_lines", "lcc_converter_stations", "vsc_converter_stations", "dc_nodes"),
)
# A RAW file's buses keep their numbers best if its substations' nodes are not read.
_WITHOUT_NODES = {"psse.import.ignore-node-breaker-topology": "true"}


def _tables(suffix: str, data: bytes) -> dict[str, Any]:
    from pypowsybl import PyPowsyblError, network

    if suffix == ".zip":
        grid = network.load_from_binary_buffer(io.BytesIO(data))
    else:
        try:
            grid = network.load_from_string(f"grid{suffix}", data.decode(), _WITHOUT_NODES)
        except PyPowsyblError:  # Some of its records name those nodes.
            grid = network.load_from_string(f"grid{suffix}", data.decode())
    frames = {name: getattr(grid, f"get_{name}")(all_attributes=True) for name in TABLES}
    frames["slacks"] = grid.get_extensions("slackTerminal")
    return {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}


if __name__ == "__main__":
    try:
        reply = _tables(sys.argv[1], sys.stdin.buffer.read())
    except Exception as error:
        reply = {"error": str(error)}
    print(f"\n{json.dumps(reply)}")
