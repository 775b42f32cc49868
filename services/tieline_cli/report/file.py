"""Writes the report's file."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic_core import to_json

from tieline.errors import InputError
from tieline_cli.report.bundle import bundle
from tieline_cli.report.recording import record
from tieline_cli.report.sources import Shown
from tieline_dso.page import PAGE
from tieline_federation.simulation import Simulation
from tieline_service.web import PLOTLY, SHARED, content_policy, html_document
from tieline_tso.dashboard import DASHBOARD

FOLDERS = {
    "shared": SHARED,
    "dashboard": DASHBOARD,
    "page": PAGE,
    "report": Path(__file__).parent / "static",
}

ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Also write the charts to one self-contained file."),
]


def require_writable(file: Path, what: Literal["report", "transcript"] = "report") -> None:
    """Refuse a bad path before the work starts, and leave any earlier file as it is."""
    form, suffixes = ("an HTML", (".html", ".htm")) if what == "report" else ("a JSON", (".json",))
    with _explaining(file):
        if file.is_dir():
            raise InputError.at(
                file, None, f"is a folder; name a file, such as {what}{suffixes[0]}"
            )
        if file.exists() and file.suffix.lower() not in suffixes:
            raise InputError.at(file, None, f"is not {form} file, so no {what} will replace it")
        if file.exists() and not os.access(file, os.W_OK):
            raise InputError.at(file, None, "cannot be written: it is read-only")
        tempfile.TemporaryFile(dir=file.resolve().parent).close()


def write_report(file: Path, case: Path, shown: Shown, *, as_json: bool) -> None:
    typer.echo("Drawing the report", err=True)
    _write(file, _html(case.resolve().name, record(shown)), as_json)


def write_simulation(file: Path, case: Path, result: Simulation, *, as_json: bool) -> None:
    _write(file, _html(case.resolve().name, {"simulation": result}), as_json)


def _write(file: Path, text: str, as_json: bool) -> None:
    """Replace the file in one step, and print its path where it does not disturb the JSON."""
    with _explaining(file):
        target = file.resolve()
        draft = target.with_name(f".tieline-{os.getpid()}.html")
        try:
            draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    typer.echo(f"Report: {file.absolute()}", err=as_json)


def _html(name: str, recording: Mapping[str, object]) -> str:
    # With no "<" in it, nothing in the data can end its element.
    data = to_json(recording).decode().replace("<", r"\u003c")
    plotly, script = PLOTLY.read_text(encoding="utf-8"), bundle("report/main.js", FOLDERS)
    sheets = (sheet for folder in FOLDERS.values() for sheet in sorted(folder.glob("*.css")))
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    policy = content_policy(scripts=[plotly, script], style=style)
    head = [
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"<style>{style}</style>",
        f'<script type="application/json" id="recording">{data}</script>',
        f"<script>{plotly}</script>",
        f'<script type="module">{script}</script>',
    ]
    return html_document(f"Dispatch report · {name}", "\n".join(head))


@contextmanager
def _explaining(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror if os.access(file.parent, os.F_OK) else "its folder does not exist"
        raise InputError.at(file, None, f"cannot be written: {cause}") from None
