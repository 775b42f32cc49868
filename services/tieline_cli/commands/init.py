"""``tieline init``: start a case of one's own."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from tieline.errors import InputError
from tieline.grid import load_federation
from tieline.grid.problems import suggestion
from tieline_cli.scaffold.case import FeederFile, bundled_files, drafted_files
from tieline_cli.scaffold.files import write_case
from tieline_cli.scaffold.trial import troubles
from tieline_federation.bundled import CASES, bundled_names


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write the case.")],
    tso: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The transmission network. By default, IEEE 14 or 118."),
    ] = None,
    dso: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE[@BUS]",
            help="A feeder, and the transmission bus that it is connected to. "
            "Give one for each DSO. By default, the 33-bus feeder.",
        ),
    ] = None,
    bundled: Annotated[
        str | None, typer.Option("--from", metavar="CASE", help="Copy this bundled case instead.")
    ] = None,
) -> None:
    """Write a working, commented case around your networks, or copy a bundled case."""
    if bundled is None:
        files = drafted_files(tso, [_feeder_file(text) for text in dso or ()])
    elif tso or dso:
        raise InputError("--from copies a whole case, so it does not go with --tso or --dso")
    elif bundled not in bundled_names():
        raise InputError.at(
            bundled, None, "is no bundled case" + suggestion(bundled, bundled_names())
        )
    else:
        files = bundled_files(CASES / bundled)
    write_case(folder, files)
    grid, feeders = federation = load_federation(folder)
    written = sorted({"".join(name.partition("/")[:2]) for name in files})
    typer.echo(f"Wrote {', '.join(written)} to {folder}")
    for case in (grid, *feeders):
        for note in case.all_notes:
            typer.echo(f"  note on {case.config.id}: {note}")
    for trouble in troubles(federation) if bundled is None else ():
        typer.echo(f"The draft is infeasible. {trouble}")
    span = grid.calendar.window()
    day = f" --start {span.start:%Y-%m-%dT%H:%M} --periods {span.periods}"
    is_long = span.periods < grid.profiles.periods
    typer.echo(f"Next: tieline run {shlex.quote(str(folder))}{day if is_long else ''}")


def _feeder_file(text: str) -> FeederFile:
    found = re.fullmatch(r"(.+)@(\d{1,15})", text)
    return FeederFile(Path(found[1]), int(found[2])) if found else FeederFile(Path(text))
