"""The typed client of the TSO's service."""

from collections.abc import Iterator

from tieline.client.clients import Client, part
from tieline.client.resources import Page, Reading
from tieline.client.tso_resources import (
    DsoRegistration,
    Grid,
    GridBranch,
    GridBus,
    GridUnit,
    ListedOutage,
    Round,
    RoundRequest,
    RoundSummary,
    SecurityAssessment,
    Timeline,
    UnitCost,
    UnitMeasurement,
)
from tieline.grid.case.outages import Outage
from tieline.protocol import Offer

LONG_POLL_S = 5  # well within the timeouts of proxies, of which 15 s is a common one


class TsoClient(Client):
    """The transmission operator's API."""

    def grid(self) -> Grid:
        """The grid's size and horizon, and its DSOs."""
        return self._read(Grid, "GET", "/v1/grid")

    def buses(self) -> list[GridBus]:
        """The buses in service, each with its place on a diagram."""
        return self._read(list[GridBus], "GET", "/v1/buses")

    def branches(self) -> list[GridBranch]:
        """The branches in service, each with the row by which an outage names it."""
        return self._read(list[GridBranch], "GET", "/v1/branches")

    def start_round(self, request: RoundRequest | None = None) -> Round:
        """Queue a round, and return it while it is still running."""
        return self._read(Round, "POST", "/v1/rounds", request or RoundRequest())

    def round(self, round_id: str, wait_s: float = 0) -> Round:
        """The round as it is when it ends or after ``wait_s``, whichever is first.

        Here and in every other method, ``latest`` and ``latest-cleared`` stand for an id.
        """
        return self._read(Round, "GET", f"/v1/rounds/{part(round_id)}", wait_s=wait_s)

    def wait(self, round_id: str) -> Round:
        """The round once it has ended."""
        while (found := self.round(round_id, LONG_POLL_S)).status == "running":
            pass
        return found

    def run_round(self, request: RoundRequest | None = None) -> Round:
        """Start a round and wait for its end. One that fails is returned, not raised."""
        return self.wait(self.start_round(request).id)

    def rounds(self) -> Iterator[RoundSummary]:
        """Every round, newest first."""
        return self._pages(Page[RoundSummary], "/v1/rounds")

    def offer(self, round_id: str, dso: str) -> Offer:
        """The offer that the DSO of this id made in a round."""
        path = f"/v1/rounds/{part(round_id)}/offers/{part(dso)}"
        return Offer.read(self.request("GET", path).content)

    def put_dso(self, dso: str, registration: DsoRegistration) -> None:
        """Add the DSO of this id, or change its tie."""
        self.request("PUT", f"/v1/dsos/{part(dso)}", registration)

    def remove_dso(self, dso: str) -> None:
        """Leave the DSO of this id out of every later round."""
        self.request("DELETE", f"/v1/dsos/{part(dso)}")

    def timeline(self, round_id: str) -> Timeline:
        """A round's plan, after what earlier rounds applied."""
        return self._read(Timeline, "GET", f"/v1/rounds/{part(round_id)}/timeline")

    def security(self, round_id: str) -> SecurityAssessment:
        """The loading of a round's dispatch after each outage of a branch."""
        return self._read(SecurityAssessment, "GET", f"/v1/rounds/{part(round_id)}/security")

    def outages(self) -> list[ListedOutage]:
        """Every outage that has not been withdrawn."""
        return self._read(list[ListedOutage], "GET", "/v1/outages")

    def add_outage(self, outage: Outage) -> ListedOutage:
        """Take a generator or a branch out, or limit it, from the next round on."""
        return self._read(ListedOutage, "POST", "/v1/outages", outage)

    def withdraw_outage(self, outage_id: str) -> None:
        """Leave an outage out of every later round."""
        self.request("DELETE", f"/v1/outages/{part(outage_id)}")

    def generators(self) -> list[GridUnit]:
        """The generators in service, with their costs."""
        return self._read(list[GridUnit], "GET", "/v1/generators")

    def set_cost(self, row: int, cost: UnitCost) -> GridUnit:
        """Replace the cost of the generator in a row of the network's file, from 1."""
        return self._read(GridUnit, "PUT", f"/v1/generators/{row}/cost", cost)

    def reset_cost(self, row: int) -> None:
        """Go back to the cost in the network's file."""
        self.request("DELETE", f"/v1/generators/{row}/cost")

    def measure(self, measurement: UnitMeasurement) -> Reading:
        """Post a generator's measured output."""
        return self._read(Reading, "POST", "/v1/measurements", measurement)
