"""An HTTP proxy on loopback that misbehaves as networks and busy services do."""

import http.client
import random
import select
import socket
import struct
import threading
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

FAULTS = [
    "reset",
    "silence",
    "503",
    "cut request",
    "altered request",
    "lost response",
    "cut response",
    "altered response",
]
# The node gives up on an object if its data is altered at the fifth failed attempt, or at a later one.
MAX_FAULTS_BEFORE_ALTERING = 2
TIMEOUT_SECONDS = 90


def altered(body: bytes, at: int) -> bytes:
    return body[:at] + bytes([body[at] ^ 1]) + body[at + 1 :]


@dataclass
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: http.client.HTTPMessage
    body: bytes


@dataclass
class Response:
    status: int
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""

    @classmethod
    def error(cls, status: int, code: str):
        return cls(status, {}, f"<Error><Code>{code}</Code></Error>".encode())


class Proxy(ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, upstream: str):
        super().__init__(("127.0.0.1", 0), Handler)
        self.upstream = upstream
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.fault_rate = 0.0
        self.faults = Counter()
        self.faults_by_path = Counter()
        self.requests = []
        self.path_locks = defaultdict(threading.Lock)
        self.random = random.Random(1)
        self.trap = None
        self.rewritten_headers = {}
        # Tests replace this to imitate a service. It takes a request and a function that forwards that
        # request, and returns the response.
        self.behaviour = lambda _request, forward: forward()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, *_):
        """Ignores broken connections, because the tests kill either side now and then."""

    def choose_fault(self, path: str, possible) -> str | None:
        """Picks the fault that has been rarest so far, with the probability `fault_rate`.

        A fault that has not happened yet is always picked, so that even a short test meets them all.
        """
        if self.faults_by_path[path] > MAX_FAULTS_BEFORE_ALTERING:
            possible = [fault for fault in possible if not fault.startswith("altered")]
        fault = min(possible, key=self.faults.__getitem__)
        if not self.fault_rate or (self.faults[fault] and self.random.random() >= self.fault_rate):
            return None
        self.faults[fault] += 1
        self.faults_by_path[path] += 1
        return fault

    def set_trap(self, matches):
        """Holds the next matching request once the upstream has responded, and then drops the response."""
        self.trapped, self.released = threading.Event(), threading.Event()
        self.trap = matches

    def when_trapped(self, action):
        assert self.trapped.wait(TIMEOUT_SECONDS)
        action()
        self.released.set()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True

    def sender_has_closed(self, wait: float) -> bool:
        return bool(select.select([self.connection], [], [], wait)[0])

    def forward(self, body: bytes, is_cut: bool) -> Response:
        upstream = http.client.HTTPConnection(self.server.upstream, timeout=TIMEOUT_SECONDS)
        try:
            upstream.putrequest(self.command, self.path, skip_host=True, skip_accept_encoding=True)
            for name, value in self.headers.items():
                if name.lower() != "expect":
                    upstream.putheader(name, value)
            upstream.endheaders(body[: len(body) // 2] if is_cut else body)
            if is_cut:
                upstream.sock.shutdown(socket.SHUT_WR)
            response = upstream.getresponse()
            headers = {name.lower(): value for name, value in response.getheaders()}
            return Response(response.status, headers | self.server.rewritten_headers, response.read())
        finally:
            upstream.close()

    def respond(self, response: Response, is_cut=False):
        self.send_response_only(response.status)
        body = b"" if self.command == "HEAD" else response.body
        own = {"connection", "transfer-encoding", *(["content-length"] if self.command != "HEAD" else [])}
        for name, value in response.headers.items():
            if name not in own:
                self.send_header(name, value)
        if self.command != "HEAD":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if is_cut else body)
        self.close_connection |= is_cut

    def relay(self):
        proxy, length = self.server, int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        path, _, query = self.path.partition("?")
        gets_data = self.command == "GET" and "?" not in self.path
        impossible = ([] if body else FAULTS[3:5]) + ([] if gets_data else FAULTS[6:])
        fault = proxy.choose_fault(path, [fault for fault in FAULTS if fault not in impossible])
        if fault == "silence":
            self.sender_has_closed(TIMEOUT_SECONDS)
        if fault in ("reset", "silence") or len(body) < length:
            return self.reset()
        if fault == "503":
            return self.respond(Response.error(503, "SlowDown"))
        # A request that its sender has abandoned must not overtake the next attempt.
        with proxy.path_locks[path]:
            if self.sender_has_closed(0):
                return self.reset()
            proxy.requests.append(f"{self.command} {self.path}")
            body = altered(body, length // 2) if fault == "altered request" else body
            parameters = dict(parse_qsl(query, keep_blank_values=True))
            request = Request(self.command, path, parameters, self.headers, body)
            response = proxy.behaviour(request, lambda: self.forward(request.body, fault == "cut request"))
        if proxy.trap and proxy.trap(f"{self.command} {self.path}"):
            proxy.trap = None
            proxy.trapped.set()
            proxy.released.wait(TIMEOUT_SECONDS)
            return self.reset()
        if fault in ("lost response", "cut request"):
            return self.reset()
        if fault == "altered response" and response.body:
            response.body = altered(response.body, len(response.body) // 2)
        return self.respond(response, fault == "cut response")

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay
