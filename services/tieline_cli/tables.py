"""`tieline run --out`: every operator's tables, as the services export them."""

import tempfile
from http import HTTPStatus
from pathlib import Path

from tieline.client import Client, ServiceError
from tieline.errors import InputError
from tieline_federation.launcher import Operator, ca_file
from tieline_service.files import naming_failure, private_draft, private_folder
from tieline_tso.routes.exports import Table

DSO_TABLES = ("setpoints", "voltages")


def require_folder(folder: Path) -> None:
    """Refuse a bad path before the work starts."""
    if folder.is_file():
        raise InputError.at(folder, None, "is a file; name a folder for the tables")
    with naming_failure(private_folder(folder), "written"):
        tempfile.TemporaryFile(dir=folder).close()


def write_tables(folder: Path, round_id: str, operators: list[Operator]) -> None:
    """A folder for each operator. A table that this round lacks does not stay from an earlier."""
    for operator in operators:
        with Client(operator.url, operator.token, ca_file=ca_file()) as service:
            for name in list(Table) if operator is operators[0] else DSO_TABLES:
                table = exported(service, f"/v1/rounds/{round_id}/{name}.csv")
                with naming_failure(folder / operator.id / f"{name}.csv", "written") as file:
                    if table is None:
                        file.unlink(missing_ok=True)
                    else:
                        with private_draft(file) as draft:
                            draft.write_bytes(table)


def exported(service: Client, path: str) -> bytes | None:
    """None if the round has no such result there, or the service has stopped."""
    try:
        return service.request("GET", path).content
    except ServiceError as error:
        if error.status in (None, HTTPStatus.NOT_FOUND):
            return None
        raise
