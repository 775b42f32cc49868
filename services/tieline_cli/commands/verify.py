"""``tieline verify``: the signatures of an exported round, checked offline."""

import json
from pathlib import Path
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError

from tieline.client import Transcript
from tieline.client.transcript import Verdict
from tieline.errors import InputError, Problem, TielineError
from tieline.protocol.signatures import PublicKey
from tieline_cli.options import JsonOption
from tieline_service.files import naming_failure
from tieline_service.problems import describe, printable


def command(
    file: Annotated[Path, typer.Argument(help="From GET /v1/rounds/ID/transcript.")],
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="ID=KEY", help="The public key that a DSO, or `tso`, must have used."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Check that each offer, order and confirmation of a round is as its sender signed it."""
    keys, transcript = dict(map(_key, key or ())), _read(file)
    if unused := sorted(keys.keys() - {one.sender for one in transcript.messages}):
        raise InputError.at(file, "--key", f"it holds no message from {unused[0]!r}")
    verdicts = transcript.verify(keys)
    faults = [verdict for verdict in verdicts if verdict.fault]
    if as_json:
        listed = [
            {"kind": one.kind, "dso": one.dso, "sender": one.sender, "key": used, "fault": fault}
            for one, used, fault in verdicts
        ]
        print(
            json.dumps({"round_id": transcript.round_id, "valid": not faults, "messages": listed})
        )
    else:
        _print_senders(verdicts, keys)
    if faults:
        lines = (
            Problem(str(v.fault), file, f"{v.message.kind} of {v.message.dso}") for v in faults
        )
        raise TielineError("\n".join(printable(str(line)) for line in lines))
    if not as_json:
        print(printable(f"Round {transcript.round_id}: all {len(verdicts)} messages are valid."))


def _key(given: str) -> tuple[str, str]:
    sender, _, text = given.rpartition("=")
    try:
        if sender:
            return sender, TypeAdapter(PublicKey).validate_python(text)
    except ValidationError as error:
        raise InputError.at(None, f"--key {sender}", describe(error.errors())) from None
    raise InputError("--key takes ID=KEY")


def _read(file: Path) -> Transcript:
    with naming_failure(file, "read"):
        text = file.read_text("utf-8-sig")
    try:
        transcript = Transcript.model_validate_json(text)
    except ValidationError as error:
        raise InputError.at(file, None, f"not a transcript: {describe(error.errors())}") from None
    if not transcript.messages:
        raise InputError.at(file, "messages", "there are none to check")
    return transcript


def _print_senders(verdicts: list[Verdict], given: dict[str, str]) -> None:
    keys = {verdict.message.sender: verdict.key for verdict in verdicts}
    for sender, key in keys.items():
        of_sender = [verdict for verdict in verdicts if verdict.message.sender == sender]
        valid = sum(not verdict.fault for verdict in of_sender)
        source = "as given" if sender in given else "from the file"
        by = f"key {key} ({source})" if key else "no key"
        print(printable(f"{sender}: {valid} of {len(of_sender)} valid, {by}"))
    if any(key and sender not in given for sender, key in keys.items()):
        print("A key from the file proves no identity. Pass each one that you know with --key.")
