"""Web servers on loopback that misbehave when a test tells them to."""

import http.client
import http.server
import re
import threading
import time
from contextlib import closing, contextmanager, suppress
from urllib.parse import urlsplit

import xxhash


class Handler(http.server.BaseHTTPRequestHandler):
    """Answers as `answer` says, unless the server's `fault` names something else to do.

    `fault` gets each request and gives an HTTP status, "cut" to hang up half-way through the body,
    "stall" to fall silent there, or None.
    """

    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.command, self.path, self.headers.get("Range")))
        fault = self.server.fault(self)
        if isinstance(fault, int):
            code = {500: "InternalError", 403: "AccessDenied"}.get(fault, "Other")
            status, headers, content = fault, {}, f"<Error><Code>{code}</Code></Error>".encode()
        else:
            status, headers, content = self.answer(body)
        self.send_response_only(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        if self.command != "HEAD":
            with suppress(ConnectionError):  # Readers hang up once they have seen enough.
                self.send(content[: len(content) // 2] if fault in ("cut", "stall") else content)
        if fault == "stall":
            self.server.stopped.wait(30)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_any  # noqa: N815

    def send(self, content):
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


class Files(Handler):
    """Serves the server's `files`, with ETags and byte ranges unless they are switched off."""

    def answer(self, body):
        content = self.server.files.get(urlsplit(self.path).path.lstrip("/"))
        if content is None:
            return 404, {}, b""
        headers = {"ETag": xxhash.xxh3_64_hexdigest(content)} if self.server.has_etags else {}
        headers |= getattr(self.server, "more_headers", {})
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not (wanted and self.server.has_ranges):
            return 200, headers, content
        start, last = int(wanted[1]), int(wanted[2] or len(content))
        return (206, headers, content[start : last + 1]) if start < len(content) else (416, {}, b"")

    def send(self, content):
        step = len(content) // 8 + 1
        for start in range(0, len(content), step):
            time.sleep(self.server.pause)
            self.wfile.write(content[start : start + step])


class Relay(Handler):
    """Passes every request to the server's `behind`, whichever host it names."""

    protocol_version = "HTTP/1.1"  # S3 clients wait for "100 Continue".

    def answer(self, body):
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        with closing(http.client.HTTPConnection(urlsplit(self.server.behind).netloc)) as behind:
            behind.request(self.command, re.sub("^http://[^/]*", "", self.path), body, headers)
            response = behind.getresponse()
            headers = {k: v for k, v in response.getheaders() if k != "Transfer-Encoding"}
            return response.status, headers, response.read()


@contextmanager
def serving(handler, **settings):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        vars(server).update(seen=[], fault=lambda request: None, **settings)
        server.url, server.stopped = f"http://127.0.0.1:{server.server_port}", threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.stopped.set()
            server.shutdown()


def in_turn(*faults, where=lambda request: True):
    """A `fault` for the next requests that fit. Its `left` lists those that are still to come."""

    def fault(request):
        return fault.left.pop(0) if fault.left and where(request) else None

    fault.left = list(faults)
    return fault


def is_get(request):
    return request.command == "GET"
