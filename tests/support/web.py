"""A file server that can misbehave, and a plain client. Both stay on this machine."""

import http.client
import re
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import urlsplit


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        server = self.server
        data, fault = server.data, server.faults.pop(0) if server.faults else None
        server.paths.append(self.path)
        status, headers = 200, {"ETag": server.etag} if server.etag else {}
        if isinstance(fault, int):
            status, data = fault, b""
        elif server.has_ranges and (found := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            start, end = int(found[1]), min(int(found[2]) + 1, len(data))
            status, span = (206, f"{start}-{end - 1}") if start < end else (416, "*")
            headers["Content-Range"] = f"bytes {span}/{len(data)}"
            data = data[start:end]
        server.sent.append(len(data))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(data)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.close_connection = fault == "drop"
        self.wfile.write(data[: len(data) // 2] if fault == "drop" else data)

    def log_message(self, *_):
        pass


@contextmanager
def file_server(data, has_ranges=True, etag='"1"'):
    """`faults` lists what the next requests meet: None, "drop" or a status. `sent` has each answer's size."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        vars(server).update(data=data, has_ranges=has_ranges, etag=etag, faults=[], sent=[], paths=[])
        server.url = f"http://127.0.0.1:{server.server_port}/a.goby"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _ScriptedHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        status, headers, body = self.server.answer(self)
        self.send_response_only(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_HEAD = do_GET

    def handle(self):
        with suppress(ConnectionError):  # A client need not read more than it asked for.
            super().handle()

    def log_message(self, *_):
        pass


@contextmanager
def scripted_server(answer):
    """`answer(request)` gives the status, headers and body. `requests` has each one's path and headers."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _ScriptedHandler) as server:
        vars(server).update(answer=answer, requests=[], origin=f"http://127.0.0.1:{server.server_port}")
        server.url = f"{server.origin}/a.goby"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def ranged(request, data, headers=(), choose=lambda start, end: (start, end), total=None):
    """Answer with the part of `data` that `choose` makes of the range asked for."""
    if not (found := re.fullmatch(r"bytes=(\d*)-(\d+)", request.headers.get("Range", ""))):
        return 200, dict(headers), data
    start, end = choose(int(found[1]), int(found[2]) + 1) if found[1] else (len(data) - int(found[2]), len(data))
    if start >= (end := min(end, len(data))):
        return 416, {"Content-Range": f"bytes */{len(data)}"}, b""
    return 206, {**dict(headers), "Content-Range": f"bytes {start}-{end - 1}/{total or len(data)}"}, data[start:end]


_FTP_SERVER = """
import logging, sys
from pyftpdlib import authorizers, handlers, servers
logging.basicConfig(level=logging.ERROR)
handlers.FTPHandler.authorizer = authorizers.DummyAuthorizer()
handlers.FTPHandler.authorizer.add_anonymous(sys.argv[1])
handlers.FTPHandler.auth_failed_timeout = 0
server = servers.FTPServer(("127.0.0.1", int(sys.argv[2])), handlers.FTPHandler)
print(server.address[1], flush=True)
server.serve_forever()
"""


@contextmanager
def ftp_server(folder, port=0):
    """Give the URL of `folder`. The server has a process of its own, so that a fork does not share its sockets."""
    command = [sys.executable, "-W", "ignore", "-c", _FTP_SERVER, str(folder), str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"ftp://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


def ask(url, body=None, **headers):
    parts = urlsplit(url)
    assert parts.hostname == "127.0.0.1"
    connection = http.client.HTTPConnection(parts.netloc, timeout=120)
    try:
        connection.request("GET" if body is None else "POST", url.partition(parts.netloc)[2], body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()
