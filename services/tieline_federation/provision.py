"""Tokens for a whole federation, written into each operator's own secrets folder."""

import json
from collections.abc import Iterable
from pathlib import Path

from tieline_service.files import write_private
from tieline_service.settings import Settings, ensure_token, secret_file


def provision(tso_folder: Path, dso_folders: dict[str, Path]) -> None:
    """Generate the tokens that are missing. The TSO gets each DSO's peer token and no other."""
    _ensure_own_tokens([tso_folder, *dso_folders.values()])
    peers = {dso: ensure_token(folder, "peer_token") for dso, folder in dso_folders.items()}
    write_private(secret_file(tso_folder, "dso_tokens"), json.dumps(peers))


def sign_in_link(url: str, token: str) -> str:
    """A browser never sends the fragment, so the token reaches no log."""
    return f"{url}/#token={token}"


def _ensure_own_tokens(folders: Iterable[Path]) -> None:
    for folder in folders:
        for setting in Settings.tokens:
            ensure_token(folder, setting)
