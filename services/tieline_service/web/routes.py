"""Serves a page. Its files hold no data, so they need no token."""

import gzip
import hashlib
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from tieline_service.problems import found
from tieline_service.replies import takes_gzip
from tieline_service.web.document import PLOTLY, SHARED, content_policy, html_document

SWAGGER = Path(str(distribution("fastapi-swagger").locate_file("fastapi_swagger/resources")))
DOCS_SCRIPT = Path(__file__).parent / "docs.js"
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
        return _sent(found(files.get(path), "such file"), request)

    return router


def docs_routes(title: str) -> APIRouter:
    """Swagger UI at ``/docs``, from the service's own files."""
    router = APIRouter(include_in_schema=False)
    files = [SWAGGER / "swagger-ui.css", SWAGGER / "swagger-ui-bundle.js", DOCS_SCRIPT]
    head = [f'<link rel="stylesheet" href="docs/{files[0].name}">']
    head += [f'<script defer src="docs/{file.name}"></script>' for file in files[1:]]
    document = cache(lambda: html_document(f"{title} API", "\n".join(head)))

    @router.get("/docs")
    def docs() -> Response:
        return HTMLResponse(document(), headers=HEADERS)

    @router.get("/docs/{name}")
    def docs_file(name: str, request: Request) -> Response:
        return _sent(found({file.name: file for file in files}.get(name), "such file"), request)

    return router


def _sent(file: Path, request: Request) -> Response:
    packed, tag = _packed(file)
    headers = HEADERS | {"ETag": tag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(None, 304, headers)
    if not takes_gzip(request):
        return Response(gzip.decompress(packed), 200, headers, MEDIA_TYPES[file.suffix])
    headers["Content-Encoding"] = "gzip"
    return Response(packed, 200, headers, MEDIA_TYPES[file.suffix])


@cache
def _packed(file: Path) -> tuple[bytes, str]:
    """A file compressed, and its entity tag."""
    content = file.read_bytes()
    return gzip.compress(content, 3), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'
