"""``tieline check``: validate a case or one of its files, and summarise it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from tieline_cli.options import JsonOption
from tieline_cli.summary import OTHER_TABLES, Summary, summarise
from tieline_federation.bundled import DEFAULT_CASE

_SHOWN_PER_ROLE = 5


def command(
    path: Annotated[
        Path,
        typer.Argument(
            help="A case (a folder or a bundled name), an operator's .toml, "
            "a network (.m, .json, .raw, .dss, .zip) or profiles (.csv, .xlsx)."
        ),
    ] = Path(DEFAULT_CASE),
    as_json: JsonOption = False,
) -> None:
    """Validate a case or one of its files. List every problem, or summarise what was read."""
    summary = summarise(path)
    if as_json:
        typer.echo(json.dumps(summary))
    else:
        parts = (summary, *summary.get("operators", ()))
        warnings = sum(len(part.get("warnings", ())) for part in parts)
        verdict = (
            f"No errors, but {_count(warnings, 'warning')}." if warnings else "No problems found."
        )
        typer.echo("\n".join([*_lines(summary), verdict]))


def _lines(summary: Summary) -> Iterator[str]:
    kind = summary["kind"]
    if kind == "case":
        yield f"Case: 1 TSO and {_count(len(summary['operators']) - 1, 'DSO')}"
    elif kind == "network":
        yield from _network_lines(summary)
    elif kind == "profiles":
        yield "Profiles"
        for name, column in summary["columns"].items():
            yield f"  {name!r}: {column['min']:g} to {column['max']:g}, mean {column['mean']:.4g}"
    else:
        yield from _operator_lines(summary)
    if "periods" in summary:
        minutes = f"{60 * summary['period_hours']:g} minutes"
        yield f"  {_count(summary['periods'], 'period')} of {minutes} from {summary['start']}"
    yield from (f"  note: {note}" for note in summary["notes"])
    yield from (f"  warning: {warning}" for warning in summary.get("warnings", ()))
    for operator in summary.get("operators", ()):
        yield from _lines({key: value for key, value in operator.items() if key != "periods"})
    for key, role in (("as_feeder", "a feeder"), ("as_transmission", "the transmission grid")):
        if key in summary:
            yield f"As {role}: {'usable' if summary[key]['usable'] else 'not usable as it is'}"
            notes = summary[key]["notes"]
            yield from (f"  {note}" for note in notes[:_SHOWN_PER_ROLE])
            if len(notes) > _SHOWN_PER_ROLE:
                yield "  and more, which --json lists"


def _network_lines(summary: Summary) -> Iterator[str]:
    yield f"Network: {_shape(summary)}"
    yield f"  load: {summary['load_mw']:,.10g} MW, {summary['load_mvar']:,.7g} MVAr"
    parts = [_count(summary["generators"], "generator")]
    if static := summary["static_generators"]:
        parts.append(
            f"{_count(static, 'static generator')} of {summary['static_generation_mw']:g} MW"
        )
    if summary["dc_lines"]:
        parts.append(_count(summary["dc_lines"], "DC line"))
    yield f"  {', '.join(parts)}"
    for key in ("taps", "capacitors"):
        if steps := summary.get(key):
            yield f"  {key}: {', '.join(f'{name} {step}' for name, step in steps.items())}"
    yield from _account_lines(summary)


def _account_lines(summary: Summary) -> Iterator[str]:
    width = max(map(len, summary["sections"]))
    yield f"  {'':{width}}  records  in service  modelled"
    for name, count in summary["sections"].items():
        records, in_service, modelled = count["records"], count["in_service"], count["modelled"]
        yield f"  {name:{width}}  {records:7,}  {in_service:10,}  {modelled:8,}"
    for name in ("load", "generation"):
        in_file, as_read = (summary[key][f"{name}_mw"] for key in ("in_file", "as_read"))
        yield f"  {name} in the file: {in_file:z,.10g} MW, and as read: {as_read:z,.10g} MW"
    if abs(summary["shunt_mw"]) >= 5e-4:
        yield f"  shunts and iron losses draw {summary['shunt_mw']:,.3f} MW more"
    if off := summary["mismatch"]:
        yield (
            f"  the file's voltages solve it to {off['mw']:,.3f} MW (bus {off['mw_bus']}) and "
            f"{off['mvar']:,.3f} MVAr (bus {off['mvar_bus']})"
        )


def _operator_lines(summary: Summary) -> Iterator[str]:
    yield f"{summary['kind'].upper()} {summary['id']}: {_shape(summary)}"
    last = (
        f"{summary['storage']} storage"
        if "storage" in summary
        else _count(len(summary["dsos"]), "tie")
    )
    for table in OTHER_TABLES:
        if count := summary.get(f"{table}s"):
            last += f", {_count(count, table.replace('_', ' '))}"
    generators = _count(summary["generators"], "generator")
    yield (
        f"  peak load {summary['peak_load_mw']:,.6g} MW, {generators}, "
        f"{_count(summary['renewables'], 'renewable')} of {summary['renewable_mw']:,g} MW, {last}"
    )


def _shape(summary: Summary) -> str:
    shape = _count(summary["loops"], "loop") if summary["loops"] else "radial"
    if "nodes" in summary:
        shape += f", unbalanced with {_count(summary['nodes'], 'node')}"
    if summary["islands"] > 1:
        shape += f", {summary['islands']} islands"
    buses, branches = (
        _count(summary["buses"], "bus", "es"),
        _count(summary["branches"], "branch", "es"),
    )
    return f"{buses}, {branches} in service, {shape}"


def _count(number: int, noun: str, ending: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else ending}"
