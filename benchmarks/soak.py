"""Rolling rounds over a bad network, with `kill -9` and full disks: does every promise hold?

`python -m benchmarks.soak [ROUNDS [SEED]]`
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.report import Targets, table
from tests.services.soak import PROMISES, Soak

ROUNDS, SEED = 200, 15


def main(rounds: int = ROUNDS, seed: int = SEED) -> None:
    with ExitStack() as stack:
        soak = Soak(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), rounds, seed)
        for k in range(rounds):
            soak.play(k)
        statuses, fates = soak.audit()
    troubles = sorted((name, count) for name, count in soak.troubles.items() if name)
    table(f"Troubles in {rounds} rounds, seed {seed}", ["Trouble", "Times"], troubles)
    table("How the rounds ended", ["Status", "Rounds"], statuses.most_common())
    table("Their warnings", ["A DSO", "Times"], fates.most_common())
    targets = Targets()
    for promise in PROMISES:
        targets.at_most(promise, soak.broken[promise], 0)
    targets.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
