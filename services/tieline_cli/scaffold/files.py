"""A case's files, from templates to a folder."""

import json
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


def include(network: Path, operator: str, files: Files) -> str:
    """Add a network's file, under another name if its own is taken, and return that as TOML."""
    content, name = network.read_bytes(), network.name
    if not name.isprintable() or "\\" in name:
        name = operator + network.suffix
    while any(
        file.lower() == name.lower() and (file, files[file]) != (name, content) for file in files
    ):
        name = f"{operator}-{name}"
    files[name] = content
    return toml_text(name)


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
        folder.mkdir(parents=True, exist_ok=True)
        for name in files.keys() - clashes:
            (folder / name).write_bytes(files[name])
    except OSError as error:
        raise InputError.at(folder, None, f"cannot be written: {error.strerror}") from None
