"""Refusals that a DSO may pass to the TSO: their text holds nothing private."""

from tieline.errors import InputError, TielineError


class OrderError(InputError):
    """The order is not a point of its offer."""


class ExactRefusedError(InputError):
    """An `exact` offer is beyond what can be projected."""

    @classmethod
    def because(cls, cause: str) -> "ExactRefusedError":
        return cls(f"an exact offer is out of reach: {cause}; ask for an interface offer instead")


class DeadlineError(TielineError):
    """The offer was not ready by the call's deadline."""
