"""Finds the files that a script names, as Windows would."""

from pathlib import Path, PureWindowsPath


def located(folder: Path, written: str) -> Path | None:
    """With backslashes, and in any letter case.

    A full path from another machine is looked for by its last parts, in this folder or above it.
    """
    path = PureWindowsPath(written)
    parts = path.parts[bool(path.anchor) :]
    if not path.anchor:
        return _followed(folder, parts)
    if not path.drive and (found := _followed(Path(folder.absolute().anchor), parts)):
        return found
    for first in range(len(parts)):
        above = folder.absolute().parents if len(parts) - first > 1 else ()
        for start in (folder, *above):
            if found := _followed(start, parts[first:]):
                return found
    return None


def _followed(path: Path, parts: tuple[str, ...]) -> Path | None:
    try:
        for part in parts:
            if not (path / part).exists():
                part = min(one.name for one in path.iterdir() if one.name.lower() == part.lower())
            path = path / part
    except (OSError, ValueError):
        return None
    return path
