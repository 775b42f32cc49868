"""``tieline project``: project a polytope from a file."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from tieline.arrays import Floats, Ints
from tieline.errors import InputError, TielineError
from tieline.polyhedra import Method, Projection, project, verify, warm_up
from tieline.polyhedra.files import in_file, read_system
from tieline.polyhedra.projection import QpSolver
from tieline_cli.options import JsonOption


def command(
    file: Annotated[Path, typer.Argument(help="A polytope: .json, or cdd's .ine.")],
    method: Annotated[Method, typer.Option(help="How to project.")] = "accelerated",
    keep: Annotated[
        str | None, typer.Option(help="Columns to keep, from 0, such as 0,1,4. Overrides the file.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(min=0, help="Seconds.")] = None,
    max_facets: Annotated[int | None, typer.Option(min=0, help="The most facets to allow.")] = None,
    tolerance: Annotated[
        float, typer.Option(help="The share of the width that may be given up for fewer facets.")
    ] = 0.0,
    qp_solver: Annotated[QpSolver, typer.Option(help="What solves QP (48).")] = "compiled",
    equality_sets: Annotated[
        bool,
        typer.Option("--equality-sets", help="List the rows that are tight on each facet."),
    ] = False,
    check: Annotated[bool, typer.Option("--verify", help="Check the result with LPs.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Project a polytope onto some of its columns."""
    system = read_system(file, None if keep is None else _columns(keep))
    problem: dict[str, Any] = vars(system)
    with Console(stderr=True).status("Loading the kernels; the first run compiles them") as status:
        warm_up(method)
        try:
            result = project(
                **problem,
                method=method,
                time_limit=time_limit,
                max_facets=max_facets,
                progress=lambda facets: status.update(f"Projecting: {facets:,} facets"),
                equality_sets=equality_sets,
                qp_solver=qp_solver,
                tolerance=tolerance,
            )
        except InputError as error:
            raise in_file(file, error) from None
        status.update("Verifying")
        verdict = verify(**problem, result=result) if check else None

    # An inner approximation is meant to cut some of the true projection off.
    if verdict and not (replace(verdict, cut_off=0.0) if result.given_up else verdict).ok:
        raise TielineError(f"{file}: the result failed verification: {verdict}")
    if as_json:
        document = asdict(result) | {"verdict": verdict and asdict(verdict)}
        print(json.dumps(document, default=lambda array: array.tolist()))
    else:
        _print(result, system.keep)
        given_up = f"Width given up: {result.given_up:.3%}. " if result.given_up else ""
        print(
            f"Facets: {len(result.b):,}. Equalities: {len(result.beq):,}. {given_up}"
            f"Time: {result.seconds:.3f} s.{' Verified.' if verdict else ''}"
        )


def _columns(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError.at(None, "--keep", f"{text!r} is not a list such as 0,1,4") from None


def _print(result: Projection, keep: Ints) -> None:
    for i, (row, bound) in enumerate(zip(result.A, result.b, strict=True)):
        tight = f"    rows {list(result.equality_sets[i])}" if result.equality_sets else ""
        print(f"{_terms(row, keep)} <= {_number(bound)}{tight}")
    for row, value in zip(result.Aeq, result.beq, strict=True):
        print(f"{_terms(row, keep)} = {_number(value)}")


def _terms(row: Floats, keep: Ints) -> str:
    return " ".join(f"{a:+.10g} z{column}" for a, column in zip(row, keep, strict=True) if a)


def _number(value: float) -> str:
    return f"{round(value, 14):z.10g}"
