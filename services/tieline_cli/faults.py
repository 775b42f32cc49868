"""Ends a command whose round did not complete, with the cause and the right exit code."""

from contextlib import suppress

from tieline.client import DsoClient, Fault, Round, ServiceError
from tieline.errors import InputError, TielineError
from tieline_federation.launcher import Operator, ca_file

CAUSED_BY_INPUT = ("infeasible", "horizon", "exact-refused", "input")


def require_complete(now: Round, operators: list[Operator], name: str = "the round") -> None:
    tso, *dsos = operators
    faults = [(dso, fault) for dso in dsos if (fault := _fault_of(dso, now))]
    faults += [(tso, now.error)] if now.error else []
    if faults:
        lines = [f"{operator.id}: {fault.detail}" for operator, fault in faults]
        from_input = any(fault.kind in CAUSED_BY_INPUT for _, fault in faults)
        text = "\n".join([f"{name} ended {now.status}", *lines])
        raise InputError(text) if from_input else TielineError(text)


def _fault_of(dso: Operator, now: Round) -> Fault | None:
    """The user runs both sides here, so a cause that the DSO keeps from the TSO is shown too."""
    fault = now.dsos[dso.id].fault if dso.id in now.dsos else None
    if fault and fault.kind in ("input", "failed"):
        with DsoClient(dso.url, dso.token, ca_file=ca_file()) as client, suppress(ServiceError):
            return Fault(kind=fault.kind, detail=client.round(now.id).cause or fault.detail)
    return fault
