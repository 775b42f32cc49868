"""Flags that several commands share."""

from typing import Annotated

import typer

from tieline.grid.config import PhysicsName

PhysicsOption = Annotated[
    PhysicsName | None,
    typer.Option(
        envvar="TIELINE_PHYSICS",
        help="How a DSO models its network. Default: as its file says, or else linear.",
    ),
]
