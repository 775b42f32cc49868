"""Flags that several commands share."""

from datetime import datetime
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError

from tieline.client.resources import MAX_DEADLINE_S
from tieline.errors import InputError
from tieline.grid.case.config import PhysicsName
from tieline.grid.time.span import MAX_PERIODS, Moment

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
PhysicsOption = Annotated[
    PhysicsName | None,
    typer.Option(
        envvar="TIELINE_PHYSICS",
        help="How a DSO models its network. Default: as its file says, or else linear.",
    ),
]
SecurityOption = Annotated[
    bool | None,
    typer.Option(
        "--n-minus-1/--no-n-minus-1",
        envvar="TIELINE_N_MINUS_1",
        help="Withstand the loss of any one branch. Default: as [security] in tso.toml says.",
    ),
]


def _time(text: str) -> datetime:
    try:
        return TypeAdapter[datetime](Moment).validate_python(text)
    except ValidationError:
        raise typer.BadParameter("must be a time such as 2020-04-03T13:00") from None


StartOption = Annotated[
    datetime | None,
    typer.Option(parser=_time, metavar="TIME", help="Default: the start of the TSO's profiles."),
]
PeriodsOption = Annotated[
    int | None,
    typer.Option(
        min=1, max=MAX_PERIODS, help="Default: the rest of the profiles, or a day if they are long."
    ),
]
DeadlineOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="A DSO that is later is held at its fallback.")
]


def require_deadline(seconds: float) -> None:
    if not 0 < seconds <= MAX_DEADLINE_S:
        raise InputError(f"--deadline must be above 0 and at most {MAX_DEADLINE_S} seconds")
