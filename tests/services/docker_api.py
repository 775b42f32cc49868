"""A stand-in for Docker's HTTP API on loopback. It runs nothing, and records what Compose asks."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import uuid4

SERVICE = "com.docker.compose.service"
MISSING = 404, {"message": "no such object"}


class DockerApi:
    """`events` lists builds, and the services whose containers were created or removed."""

    def __init__(self):
        self.images, self.containers, self.events = {}, {}, []
        self.named = {"volumes": {}, "networks": {}}
        self.is_offline, self.exit_codes = False, {"tokens": 0, "first-round": 0}
        api, lock = self, threading.Lock()

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_GET(self):
                url, body = urlsplit(self.path), read_body(self)
                path = re.sub(r"^/v[\d.]+", "", unquote(url.path)).strip("/")
                if path.endswith("/attach"):  # The container prints nothing, and ends.
                    self.wfile.write(
                        b"HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n"
                    )
                    self.close_connection = True
                    return
                with lock:
                    status, reply = api.answer(self.command, path, dict(parse_qsl(url.query)), body)
                    content = b"" if reply is None else json.dumps(reply).encode()
                self.send_response(status)
                self.send_header("Api-Version", "1.47")
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_HEAD = do_DELETE = do_GET

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 100

        self._server = Server(("127.0.0.1", 0), Handler)
        self.host = f"tcp://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, query, body):
        kind, _, rest = path.partition("/")
        if kind == "_ping":
            return 200, None
        if kind in ("version", "info"):
            return 200, {"ApiVersion": "1.47", "Version": "27.5.1", "Os": "linux", "Arch": "amd64"}
        if kind == "build":
            return self._build(query["t"])
        if kind == "images":
            name = rest.removesuffix("/json")
            found = self.images.get(name) or (name if name in self.images.values() else None)
            return (
                (200, {"Id": found, "Os": "linux", "Architecture": "amd64"}) if found else MISSING
            )
        if kind in self.named:
            return self._named(kind, rest, query, body)
        return self._container(method, rest, query, body) if kind == "containers" else MISSING

    def _build(self, tag):
        self.events.append("build")
        if self.is_offline:
            return 200, {"errorDetail": {"message": "the registry cannot be reached"}}
        self.images[tag] = f"sha256:{uuid4().hex * 2}"
        return 200, {"aux": {"ID": self.images[tag]}}

    def _named(self, kind, name, query, body):
        known = self.named[kind]
        if name == "create":
            new = json.loads(body)
            return 201, known.setdefault(new["Name"], new | {"Id": new["Name"]})
        if name:
            return (200, known[name]) if name in known else MISSING
        found = [one for one in known.values() if has_labels(one, query)]
        return 200, {"Volumes": found} if kind == "volumes" else found

    def _container(self, method, rest, query, body):
        if rest == "json":
            every = self.containers.values()
            return 200, [self._summary(one) for one in every if has_labels(one["Config"], query)]
        if rest == "create":
            return self._create(query["name"], json.loads(body))
        name, _, action = rest.partition("/")
        one = next((c for c in self.containers.values() if name in (c["Id"], c["Name"][1:])), None)
        if one is None:
            return MISSING
        service = one["Config"]["Labels"][SERVICE]
        if action == "json":
            return 200, one
        if action == "wait":
            return 200, {"StatusCode": self.exit_codes[service]}
        if action == "start" and service not in self.exit_codes:
            one["State"] = {"Status": "running", "Running": True, "Health": {"Status": "healthy"}}
        elif action in ("start", "stop"):
            one["State"] = {"Status": "exited", "ExitCode": self.exit_codes.get(service, 0)}
        elif action == "rename":
            one["Name"] = f"/{query['name']}"
        elif method == "DELETE":
            self.events.append(
                f"remove {self.containers.pop(one['Id'])['Config']['Labels'][SERVICE]}"
            )
        return 204, None

    def _create(self, name, config):
        if config["Image"] not in self.images:
            return MISSING
        host, new = config["HostConfig"], uuid4().hex * 2
        sources = [bind.split(":")[0] for bind in host.get("Binds") or ()]
        sources += [mount["Source"] for mount in host.get("Mounts") or ()]
        self.containers[new] = {
            "Id": new,
            "Name": f"/{name}",
            "Config": config,
            "HostConfig": host,
            "State": {"Status": "created"},
            "Mounts": [
                {"Type": "volume", "Name": n} for n in sources if n in self.named["volumes"]
            ],
            "NetworkSettings": {"Networks": {n: {"NetworkID": n} for n in self.named["networks"]}},
        }
        self.events.append(f"create {config['Labels'][SERVICE]}")
        return 201, {"Id": new}

    @staticmethod
    def _summary(one):
        shared = {key: one[key] for key in ("Id", "Mounts", "NetworkSettings")}
        config = {key: one["Config"][key] for key in ("Labels", "Image")}
        return shared | config | {"Names": [one["Name"]], "State": one["State"]["Status"]}


def has_labels(one, query):
    labels = one.get("Labels") or {}
    have = {*labels, *(f"{key}={value}" for key, value in labels.items())}
    return have >= set(json.loads(query.get("filters", "{}")).get("label", ()))


def read_body(handler):
    if handler.headers.get("Transfer-Encoding") != "chunked":
        return handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
    chunks = []
    while chunk := handler.rfile.read(int(handler.rfile.readline(), 16) + 2)[:-2]:
        chunks.append(chunk)
    return b"".join(chunks)
