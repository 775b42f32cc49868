"""Tokens and keys for a whole federation, written into each operator's own secrets folder."""

import json
from collections.abc import Iterable
from pathlib import Path

from tieline.errors import InputError
from tieline.protocol.signatures import Signer
from tieline_service.files import write_private
from tieline_service.settings import Settings, ensure_signing_key, ensure_token, secret_file


def provision(tso_folder: Path, dso_folders: dict[str, Path]) -> None:
    """Generate what is missing. The TSO gets each DSO's peer token, and peers swap public keys."""
    _ensure_own_tokens([tso_folder, *dso_folders.values()])
    peers = {dso: ensure_token(folder, "peer_token") for dso, folder in dso_folders.items()}
    write_private(secret_file(tso_folder, "dso_tokens"), json.dumps(peers))
    keys = {dso: public_key(folder) for dso, folder in dso_folders.items()}
    write_private(secret_file(tso_folder, "dso_keys"), json.dumps(keys))
    tso_key = public_key(tso_folder)
    for folder in dso_folders.values():
        write_private(secret_file(folder, "tso_key"), tso_key)


def public_key(folder: Path) -> str:
    """That of the signing key in a secrets folder, which is generated if it is missing."""
    pem = ensure_signing_key(folder)
    try:
        return Signer(pem).public_key
    except ValueError as error:
        raise InputError.at(secret_file(folder, "signing_key"), None, str(error)) from None


def sign_in_link(url: str, token: str) -> str:
    """A browser never sends the fragment, so the token reaches no log."""
    return f"{url}/#token={token}"


def _ensure_own_tokens(folders: Iterable[Path]) -> None:
    for folder in folders:
        for setting in Settings.tokens:
            ensure_token(folder, setting)
