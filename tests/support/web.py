"""A file server that can misbehave, and a plain client. Both stay on this machine."""

import http.client
import re
import threading
from contextlib import contextmanager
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
