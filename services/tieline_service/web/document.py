"""The HTML around a page's scripts, and the policy that confines them."""

import hashlib
import re
from base64 import b64encode
from html import escape
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import quote

SHARED = Path(__file__).parent / "static"
PLOTLY = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


def html_document(title: str, head: str) -> str:
    """A document whose body is built by the scripts in ``head``."""
    icon = quote((SHARED / "icon.svg").read_text(encoding="utf-8"))
    # plotly.js adds inline styles for maps, which the policy refuses, unless it finds these ids.
    unused = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', PLOTLY.read_bytes())
    markers = "".join(f'<template id="{name.decode()}"></template>' for name in unused)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="data:image/svg+xml,{icon}">
{markers}
{head}
</head>
<body><noscript>This page needs JavaScript.</noscript></body>
</html>
"""


def content_policy(*, scripts: list[str] | None = None, style: str | None = None) -> str:
    """Allows the given inline scripts and style, or else the service's own files and API."""
    same_origin = "'self'"
    rules = {
        "default-src": "'none'",
        "script-src": " ".join(map(_source, scripts)) if scripts else same_origin,
        # plotly.js starts its style sheet as an empty element.
        "style-src": f"{_source(style) if style else same_origin} {_source('')}",
        "connect-src": "'none'" if scripts else same_origin,
        "img-src": "data:",
        "base-uri": "'none'",
        "form-action": "'none'",
    }
    return "; ".join(f"{name} {sources}" for name, sources in rules.items())


def _source(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
