"""A real HTTP hop between the TSO and a DSO, which records the traffic and can tamper with it."""

import gzip
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

HOP_HEADERS = ("host", "content-length", "connection", "date", "transfer-encoding")


class Relay:
    """`hook(request, forward)` returns the reply, or None to drop the connection."""

    def __init__(self, target_url):
        self.exchanges: list[tuple[httpx.Request, httpx.Response | None]] = []
        self.hook = None
        self._target_url = target_url
        self._http = httpx.Client(timeout=None, trust_env=False, verify=False)
        relay = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                with suppress(OSError, httpx.TransportError):
                    relay._handle(self)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def on(self, path, hook, times=1000):
        """Use the hook for the next requests to a path, and pass the rest on."""
        turns = iter(range(times))

        def chosen(request, forward):
            if request.url.path == path and next(turns, None) is not None:
                return hook(request, forward)
            return forward()

        self.hook = chosen

    def sent(self, path):
        return [request for request, _ in self.exchanges if request.url.path == path]

    def reset(self):
        self.hook, self.exchanges = None, []

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _handle(self, handler):
        body = handler.rfile.read(int(handler.headers.get("content-length", 0)))
        headers = {k: v for k, v in handler.headers.items() if k.lower() not in HOP_HEADERS}
        request = httpx.Request(
            handler.command, self.url + handler.path, headers=headers, content=body
        )

        def forward(**query):
            url = httpx.URL(self._target_url() + handler.path).copy_merge_params(query)
            return self._http.request(handler.command, url, headers=headers, content=body)

        exchanges, reply = self.exchanges, None
        try:
            reply = self.hook(request, forward) if self.hook else forward()
        finally:
            exchanges.append((request, reply))
        if reply is not None:
            handler.send_response(reply.status_code)
            for name, text in reply.headers.items():
                if name not in HOP_HEADERS:
                    handler.send_header(name, text)
            # With no length, the body ends where the connection does.
            handler.end_headers()
            packs = reply.headers.get("content-encoding") == "gzip"
            body = gzip.compress(reply.content, 1) if packs else reply.content
            handler.wfile.write(reply.extensions.get("as_sent", body))
