"""Serves a page. Its files hold no data, so they need no token."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from tieline_service.problems import found
from tieline_service.replies import takes_gzip
from tieline_service.web.document import PLOTLY, SHARED, content_policy, html_document

MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}
HEADERS = {
    "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def page_routes(title: str, name: str, folder: Path) -> APIRouter:
    """The page at ``/``, which runs the ``main.js`` of ``folder``, served as ``/static/name``."""
    router = APIRouter(include_in_schema=False)
    files = {"plotly.min.js": PLOTLY} | {
        f"{prefix}/{file.name}": file
        for prefix, source in (("shared", SHARED), (name, folder))
        for file in sorted(source.iterdir())
        if file.suffix in MEDIA_TYPES
    }
    # Addresses are relative, so that a proxy may serve the page under a prefix.
    head = [f'<link rel="stylesheet" href="static/{f}">' for f in files if f.endswith(".css")]
    head += [
        '<script defer src="static/plotly.min.js"></script>',
        f'<script type="module" src="static/{name}/main.js"></script>',
    ]
    document = cache(lambda: html_document(title, "\n".join(head)))

    @router.get("/")
    def page() -> Response:
        return HTMLResponse(document(), headers=HEADERS)

    @router.get("/static/{path:path}")
    def static_file(path: str, request: Request) -> Response:
        file = found(files.get(path), "such file")
        packed, tag = _packed(file)
        headers = HEADERS | {"ETag": tag, "Vary": "Accept-Encoding"}
        if request.headers.get("if-none-match") == tag:
            return Response(None, 304, headers)
        if not takes_gzip(request):
            return Response(gzip.decompress(packed), 200, headers, MEDIA_TYPES[file.suffix])
        headers["Content-Encoding"] = "gzip"
        return Response(packed, 200, headers, MEDIA_TYPES[file.suffix])

    return router


@cache
def _packed(file: Path) -> tuple[bytes, str]:
    """A file compressed, and its entity tag."""
    content = file.read_bytes()
    return gzip.compress(content, 3), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'
