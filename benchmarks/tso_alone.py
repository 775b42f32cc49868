"""The TSO's part of a round, from a folder with its case, the calls' prices and the offers.

Any release can run it. It prints the seconds to read and check the offers and to clear them, and
the peak memory in GB.
"""

import json
import resource
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

from tieline.grid import load_tso
from tieline_tso.model import clear, make_call


def main(folder: Path) -> None:
    is_released = find_spec("tieline_tso.dso") is not None
    replies = import_module("tieline_tso.dso" if is_released else "tieline_tso.dso_client.replies")
    case = load_tso(folder / "tso.toml")
    bodies = {link.id: (folder / f"{link.id}.json").read_bytes() for link in case.config.dso}
    prices = json.loads((folder / "prices").read_text())
    started = perf_counter()
    offers = {
        dso: replies.read_offer(
            body, make_call(case, dso, round_id="local", prices=prices[dso]), dso
        )
        for dso, body in bodies.items()
    }
    read = perf_counter()
    clear(case, offers)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(read - started, perf_counter() - read, peak_gb)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
