"""A case's files, from templates to a folder."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from string import Template

from tieline.errors import InputError

Files = dict[str, bytes]

_TEMPLATES = Path(__file__).parent / "templates"


def toml_text(text: str) -> str:
    """Any text as a TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def filled(template: str, **values: object) -> str:
    """A template with its values, and with the comments after them in one column."""
    text = Template((_TEMPLATES / f"{template}.toml.in").read_text("utf-8")).substitute(values)
    lines = []
    for line in text.split("\n"):
        setting, mark, comment = line.rpartition("  # ")
        is_comment = mark and not comment.endswith(('"', '"]'))  # and not part of a user's name
        lines.append(f"{setting.rstrip():27}  # {comment}" if is_comment else line)
    return "\n".join(lines)


def include(network: Path, operator: str, files: Files, others: Sequence[Path] = ()) -> str:
    """Add a network's file, under another name if its own is taken, and return that as TOML.

    With `others` that it names, they all go into a folder, and keep their places in it.
    """
    if others:
        places = relative_places([network, *others])
        files |= {f"{operator}/{place}": file.read_bytes() for place, file in places.items()}
        return toml_text(f"{operator}/{next(iter(places))}")
    content, name = network.read_bytes(), network.name
    if not name.isprintable() or "\\" in name:
        name = operator + network.suffix
    while any(
        file.lower() == name.lower() and (file, files[file]) != (name, content) for file in files
    ):
        name = f"{operator}-{name}"
    files[name] = content
    return toml_text(name)


def relative_places(files: Sequence[Path]) -> dict[str, Path]:
    """Each file by its place under the deepest folder that holds them all."""
    places = [Path(os.path.normpath(file.absolute())) for file in files]
    root = os.path.commonpath([place.parent for place in places])
    return {
        place.relative_to(root).as_posix(): file for place, file in zip(places, files, strict=True)
    }


def write_case(folder: Path, files: Files) -> None:
    """Write the files into a folder, which is made if need be. Nothing is ever overwritten."""
    try:
        clashes = [
            name for name in files if (folder / name).exists() or (folder / name).is_symlink()
        ]
        # A network may already be in the folder that its case is written to.
        taken = [name for name in clashes if (folder / name).read_bytes() != files[name]]
        if taken or "tso.toml" in clashes:
            cause = f"already has {', '.join(taken) or 'a case'}; choose another folder"
            raise InputError.at(folder, None, cause)
        for name in files.keys() - clashes:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
    except OSError as error:
        raise InputError.at(folder, None, f"cannot be written: {error.strerror}") from None
