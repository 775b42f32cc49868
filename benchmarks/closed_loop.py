"""Rolling AC rounds against a simulated plant: is every setpoint safe to follow?

`tests/rolling/plant.py` has the plant, its troubles and its checks. Each seed draws a feeder's
devices, and runs 50 hourly rounds of four periods through the two services.

`python -m benchmarks.closed_loop [SEEDS [FIRST]]`
"""

import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.report import Targets, table
from tests.rolling.plant import PROMISES
from tests.rolling.test_closed_loop import closed_loop

SEEDS, ROUNDS = 20, 50


def run(seed: int) -> tuple[Counter[str], Counter[str]]:
    with tempfile.TemporaryDirectory() as folder:
        room = closed_loop(Path(folder), seed, ROUNDS)
    for line in room.log:
        print(f"seed {seed}, {line}", flush=True)
    return room.seen, room.broken


def main(seeds: int = SEEDS, first: int = 0) -> None:
    os.environ["TIELINE_RETRY_S"] = "0"
    seen, broken = Counter[str](), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for own_seen, own_broken in pool.map(run, range(first, first + seeds)):
            seen.update(own_seen)
            broken.update(own_broken)
    counts = ((name, int(count)) for name, count in sorted(seen.items()))
    table(f"In {seeds * ROUNDS:,} rounds", ["What happened", "Times"], counts)
    targets = Targets()
    for promise in PROMISES:
        targets.at_most(promise, broken[promise], 0)
    targets.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
