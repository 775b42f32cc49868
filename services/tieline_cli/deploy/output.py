"""Writing a deployment's files."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from string import Template

from tieline.errors import InputError
from tieline_service.files import naming_failure

MARK = "# Written by `tieline deploy"
_TEMPLATES = Path(__file__).parent / "templates"
_PLAIN = re.compile(r"(?:[a-z][a-z0-9]*-|\.?/)[\w./:=-]*\w", re.ASCII)


def yaml_text(text: str) -> str:
    """Any text as a YAML string. Only what can be no number, truth value or date goes unquoted."""
    if _PLAIN.fullmatch(text):
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def digest(contents: Mapping[str, bytes]) -> str:
    """A short one, of some files' names and contents."""
    each = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    return hashlib.sha256(json.dumps(each, sort_keys=True).encode()).hexdigest()[:12]


def filled(template: str, **values: object) -> str:
    return Template(next(_TEMPLATES.glob(f"{template}.*.in")).read_text("utf-8")).substitute(values)


def require_ours(main: Path, others: list[Path]) -> None:
    """Files are replaced only where an earlier deployment has left its main file."""
    with naming_failure(main, "read"):
        if main.exists() and main.read_bytes().startswith(MARK.encode()):
            return
        for path in (main, *others):
            if path.exists():
                cause = "was not written by 'tieline deploy'; move it, or choose another folder"
                raise InputError.at(path, None, cause)


def write(file: Path, content: bytes | str) -> None:
    """Readable by all, since a container runs as another user."""
    with naming_failure(file, "written"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        file.chmod(0o644)
