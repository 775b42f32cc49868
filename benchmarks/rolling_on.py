"""An AC round of ``t118d10`` that moves on by one period, against the same round from nothing.

A DSO keeps the work of its latest offer alone. So a round that follows the latest one uses that
work, and the same request sent again does not. The two start from the same state.
"""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.report import Targets, table
from tieline.client import RoundRequest, TsoClient
from tieline.grid import load_federation
from tieline_cli.children import fork
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import launch

PERIODS, MOVES = 21, 3


def main() -> None:
    folder, rows = resolve_case("t118d10"), []
    starts = load_federation(folder).tso.profiles.starts
    with (
        tempfile.TemporaryDirectory() as state,
        launch(folder, Path(state), starter=fork, physics="ac") as operators,
        TsoClient(operators[0].url, operators[0].token) as tso,
    ):
        afresh = tso.run_round(RoundRequest(start=starts[0], periods=PERIODS, deadline_s=600))
        for start in starts[1 : 1 + MOVES]:
            request = RoundRequest(start=start, periods=PERIODS, after=afresh.id, deadline_s=600)
            rolled, afresh = tso.run_round(request), tso.run_round(request)
            assert rolled.seconds and rolled.total_cost
            assert afresh.seconds and afresh.total_cost and afresh.independent_cost
            gain = afresh.independent_cost - afresh.total_cost
            lost = 100 * (rolled.total_cost - afresh.total_cost) / gain
            rows.append((rolled.seconds, afresh.seconds, rolled.seconds / afresh.seconds, lost))
    table("Moving on", ("Rolled on, s", "From nothing, s", "Ratio", "Gain lost, %"), rows)
    targets = Targets()
    targets.at_most("rolled on / from nothing", median(row[2] for row in rows), 0.5)
    targets.at_most("difference in cost, % of the gain", max(abs(row[3]) for row in rows), 0.01)
    targets.finish()


if __name__ == "__main__":
    main()
