"""The cases that come with Tieline."""

from pathlib import Path

from tieline.errors import InputError
from tieline.grid.problems import suggestion

DEFAULT_CASE = "t118d10"
CASES = Path(__file__).parent / "cases"


def bundled_names() -> list[str]:
    """The names that a command takes in place of a folder."""
    return sorted(file.parent.name for file in CASES.glob("*/tso.toml"))


def resolve_case(name_or_folder: str | Path) -> Path:
    """The folder of a case, given as a folder, as its ``tso.toml`` or as a bundled case's name.

    A folder that holds a case wins over a bundled case of the same name.
    """
    path, name = Path(name_or_folder), str(name_or_folder)
    try:
        if (path / "tso.toml").is_file():
            return path
        if name in bundled_names():
            return CASES / name
        if path.name == "tso.toml" and path.is_file():
            return path.parent
        if path.exists():
            cause = "is not a case: that is a folder with a tso.toml, as 'tieline init' writes"
        else:
            cause = "is neither a folder nor a bundled case" + suggestion(name, bundled_names())
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    raise InputError.at(name, None, cause)
