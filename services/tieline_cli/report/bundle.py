"""Joins JavaScript modules into one script, since a single file has nowhere to import from.

It reads the two forms that the pages use: ``import { a, b } from "./path.js";``, and ``export``
before a named declaration.
"""

import posixpath
import re
from collections.abc import Mapping
from pathlib import Path

IMPORT = re.compile(r'^import (\{[^}]*\}) from "([^"]+)";$', re.MULTILINE)
EXPORT = re.compile(r"^export ((?:async )?(?:function|class|const) (\w+))", re.MULTILINE)


def bundle(entry: str, folders: Mapping[str, Path]) -> str:
    """The module ``folder/name.js``, after all that it imports. Each keeps its own scope."""
    parts: dict[str, str] = {}

    def add(module: str) -> None:
        folder, name = module.split("/")
        source = (folders[folder] / name).read_text(encoding="utf-8")

        def link(statement: re.Match[str]) -> str:
            needed = posixpath.normpath(f"{folder}/{statement[2]}")
            if needed not in parts:
                add(needed)
            return f'const {statement[1]} = modules["{needed}"];'

        names = ", ".join(exported for _, exported in EXPORT.findall(source))
        body = EXPORT.sub(r"\1", IMPORT.sub(link, source))
        parts[module] = f'modules["{module}"] = (() => {{\n{body}return {{ {names} }};\n}})();'

    add(entry)
    return "\n".join(["const modules = {};", *parts.values()])
