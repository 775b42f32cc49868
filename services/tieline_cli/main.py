"""The entry point: finds the subcommand, and turns Tieline's errors into exit codes."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from tieline.errors import InfeasibleError, InputError, TielineError
from tieline_cli.signals import is_interrupt

COMMANDS = (
    "run",
    "up",
    "serve",
    "deploy",
    "backup",
    "verify",
    "compare",
    "simulate",
    "project",
    "check",
    "init",
)


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> Any:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> Any:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` after each flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(version("tieline"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and stop."),
    ] = False,
) -> None:
    """Dispatch a transmission grid and its distribution feeders in one round."""


def main() -> None:
    """Run the command line. Bad input exits 2, and any other expected failure exits 1."""
    app = typer.Typer(
        cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_root)
    try:
        # Import only the chosen command, so that a service never loads the other operator's code.
        for name in [word for word in sys.argv[1:2] if word in COMMANDS] or COMMANDS:
            app.command(name, cls=_Command)(import_module(f"tieline_cli.commands.{name}").command)
        app(prog_name="tieline")
    except TielineError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | InfeasibleError) else 1)
    except (KeyboardInterrupt, Exception) as error:
        if is_interrupt(error):
            sys.exit(130)
        raise
