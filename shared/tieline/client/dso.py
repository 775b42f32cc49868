"""The typed client of a DSO's service."""

from collections.abc import Iterator
from datetime import datetime

from tieline.client.clients import Client, part
from tieline.client.dso_resources import (
    Bid,
    Der,
    DerMeasurement,
    DerRegistration,
    DsoRound,
    Feeder,
    FeederBranch,
    FeederBus,
    IssuedToken,
    Setpoints,
    SetpointsInForce,
    Switching,
)
from tieline.client.resources import Page, Reading


class DsoClient(Client):
    """A distribution operator's API, for its operator and its DERs."""

    def feeder(self) -> Feeder:
        """The DSO's id, horizon and size."""
        return self._read(Feeder, "GET", "/v1/feeder")

    def ders(self) -> list[Der]:
        """Every DER with its bid."""
        return self._read(list[Der], "GET", "/v1/ders")

    def issue_token(self, der: str) -> str:
        """A new token for the DER of this id, which ends its earlier one."""
        return self._read(IssuedToken, "POST", f"/v1/ders/{part(der)}/token").token

    def bid(self, der: str) -> Der:
        """The terms on which the DER enters the next offer."""
        return self._read(Der, "GET", f"/v1/ders/{part(der)}/bid")

    def submit_bid(self, der: str, bid: Bid) -> Der:
        """Replace the DER's bid, and return its terms. One that is refused changes nothing."""
        return self._read(Der, "PUT", f"/v1/ders/{part(der)}/bid", bid)

    def withdraw_bid(self, der: str) -> None:
        """Leave the DER out of every offer until it bids again."""
        self.request("DELETE", f"/v1/ders/{part(der)}/bid")

    def setpoints(
        self,
        der: str,
        round_id: str | None = None,
        *,
        start: datetime | None = None,
        periods: int | None = None,
    ) -> Setpoints:
        """For these periods, or else those of the latest round that is decided.

        They are checked against the feeder as it stands. With ``round_id`` they are that round's.
        """
        path = f"/v1/ders/{part(der)}/setpoints"
        return self._read(Setpoints, "GET", path, round_id=round_id, start=start, periods=periods)

    def setpoints_in_force(
        self, *, start: datetime | None = None, periods: int | None = None
    ) -> SetpointsInForce:
        """Those of every DER, with the load that is shed and any limit that is broken."""
        return self._read(SetpointsInForce, "GET", "/v1/setpoints", start=start, periods=periods)

    def round(self, round_id: str) -> DsoRound:
        """The call, order and confirmation of a round, and the full cause of any fault."""
        return self._read(DsoRound, "GET", f"/v1/rounds/{part(round_id)}")

    def rounds(self) -> Iterator[DsoRound]:
        """Every round, newest first."""
        return self._pages(Page[DsoRound], "/v1/rounds")

    def measure(self, der: str, measurement: DerMeasurement) -> Reading:
        """Post a generator's measured output, or a battery's charge."""
        return self._read(Reading, "POST", f"/v1/ders/{part(der)}/measurements", measurement)

    def register(self, der: str, registration: DerRegistration) -> Der:
        """Add a DER, or replace its standing terms and drop its bid."""
        return self._read(Der, "PUT", f"/v1/ders/{part(der)}/registration", registration)

    def remove(self, der: str) -> None:
        """Remove a DER, with its bid, its measurements and its token."""
        self.request("DELETE", f"/v1/ders/{part(der)}/registration")

    def buses(self) -> list[FeederBus]:
        """Every bus, with its place on a diagram and its distance from the substation."""
        return self._read(list[FeederBus], "GET", "/v1/buses")

    def branches(self) -> list[FeederBranch]:
        """Every branch, open or closed."""
        return self._read(list[FeederBranch], "GET", "/v1/branches")

    def switch(self, row: int, *, closed: bool) -> Feeder:
        """Open or close the branch in a row of the network's file, from 1."""
        return self._read(Feeder, "PUT", f"/v1/branches/{row}", Switching(closed=closed))
