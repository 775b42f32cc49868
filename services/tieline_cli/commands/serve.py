"""``tieline serve``: one operator, as in a container."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from starlette.types import ASGIApp

from tieline_cli.options import PhysicsOption, SecurityOption
from tieline_service import logs
from tieline_service.server import exit_on_sigterm, serve


class Side(StrEnum):
    TSO = "tso"
    DSO = "dso"


def command(
    side: Annotated[Side, typer.Argument(help="The kind of operator.")],
    file: Annotated[Path, typer.Argument(help="The operator's own .toml file.")],
    host: Annotated[str | None, typer.Option(help="Listen here. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="0 picks a free one. Default: 8000.")] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the store and the generated tokens.")
    ] = None,
    physics: PhysicsOption = None,
    n_minus_1: SecurityOption = None,
) -> None:
    """Serve one operator. Further settings are TIELINE_* environment variables."""
    exit_on_sigterm()
    default_state = Path(".tieline", file.resolve().parent.name, file.stem)
    given = {"host": host, "port": port, "state_dir": state}
    if side is Side.TSO:  # It clears offers of any physics alike, so the flag is its DSOs' alone.
        _serve_tso(file, default_state, given | {"n_minus_1": n_minus_1})
    else:
        _serve_dso(file, default_state, given | {"physics": physics})


def _serve_tso(file: Path, default_state: Path, given: dict[str, Any]) -> None:
    from tieline.grid import load_tso
    from tieline_tso.settings import TsoSettings

    case, settings = load_tso(file), TsoSettings.load(default_state, **given)
    logs.configure(case.config.id, settings.log_level)

    def build() -> ASGIApp:
        from tieline_tso.app import create_app

        return create_app(case, settings)

    serve(settings, build)


def _serve_dso(file: Path, default_state: Path, given: dict[str, Any]) -> None:
    from tieline.grid import load_dso
    from tieline_dso.settings import DsoSettings

    case, settings = load_dso(file), DsoSettings.load(default_state, **given)
    logs.configure(case.config.id, settings.log_level)

    def build() -> ASGIApp:
        from tieline_dso.app import create_app

        return create_app(case, settings)

    serve(settings, build)
