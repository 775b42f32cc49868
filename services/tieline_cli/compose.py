"""The two one-shot jobs of ``docker-compose.yml``: ``python -m tieline_cli.compose``."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.client import RoundRequest, TsoClient
from tieline.client.resources import MAX_DEADLINE_S
from tieline_federation.provision import provision, sign_in_link
from tieline_service.settings import ensure_token

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def tokens(
    secrets: Annotated[Path, typer.Argument(help="Holds a folder for each operator.")],
    dsos: Annotated[
        list[str] | None, typer.Argument(metavar="ID=URL...", help="As a browser sees each.")
    ] = None,
) -> None:
    """Generate the tokens and keys that are missing, and print the link to each DSO's page."""
    urls = dict(dso.split("=", 1) for dso in dsos or ())
    provision(secrets / "tso", {dso: secrets / dso for dso in urls})
    for dso, url in urls.items():
        print(f"{dso}: {sign_in_link(url, ensure_token(secrets / dso, 'operator_token'))}")


@app.command()
def first_round(
    secrets: Annotated[Path, typer.Argument(help="The TSO's secrets folder.")],
    url: Annotated[str, typer.Argument(help="The TSO, as this job sees it.")],
    public_url: Annotated[str, typer.Argument(help="The TSO, as a browser sees it.")],
) -> None:
    """Run a round, and print the link to the dashboard."""
    token = ensure_token(secrets, "operator_token")
    with TsoClient(url, token) as tso:
        done = tso.run_round(RoundRequest(deadline_s=MAX_DEADLINE_S))
    result = done.error.detail if done.error else f"{done.total_cost:,.2f} USD"
    signed = f"signed by {sum(dso.signed for dso in done.dsos.values())} of {len(done.dsos)} DSOs"
    print(f"First round {done.status}: {result}, {signed}")
    print(f"Dashboard: {sign_in_link(public_url, token)}")
    raise typer.Exit(done.status != "complete")


if __name__ == "__main__":
    app()
