"""An archive behind a URL, read in few requests: blocks are fetched once, and kept within a bound."""

import time
from collections import OrderedDict
from concurrent.futures import Future
from functools import partial

from goby_py.errors import InputError, UnsupportedError, UsageError, located
from goby_py.io.endpoints import MOST_WAIT_SECONDS, Endpoint, FileSystemEndpoint, Piece, TransientError, cause_of
from goby_py.io.mirrors import Mirrors
from goby_py.io.storage import REQUEST_BYTES, Storage, shown_name
from goby_py.parallel.forking import Lock, after_fork
from goby_py.parallel.jobs import Job, Result, settle

KEPT_BYTES = 8 * REQUEST_BYTES
RETRY_SECONDS = (0.1, 0.4, 1.6, 4.0)

_INSTALL = "reading a URL needs an extra: pip install 'goby-py[remote]'"
_HTTP = ("http://", "https://")

# Guesses at what holds the header and the index. The index grows with the file.
_HEAD_BYTES = 1 << 16
_LEAST_TAIL_BYTES = 1 << 14
_TAIL_SHARE = 4096
# Small shared chunks often follow what is read, as they do a header.
_SPARE_BYTES = 1 << 14


def _endpoint_for(url: str) -> Endpoint:
    try:
        if not url.lower().startswith(_HTTP):
            return FileSystemEndpoint(url)
        from goby_py.io.http_endpoint import HttpEndpoint

        return HttpEndpoint(url)
    except ImportError as error:
        is_ours = error.name == "fsspec" or url.lower().startswith((*_HTTP, "s3://"))
        raise UnsupportedError(_INSTALL if is_ours else cause_of(error)) from None
    except Exception as error:  # Some file systems log in at once, and raise what their client library does.
        raise UsageError(f"the URL cannot be opened: {cause_of(error)}") from None


class RemoteStorage(Storage):
    size: int

    def __init__(self, url: str) -> None:
        self.name = shown_name(url)
        self._blocks: OrderedDict[range, Future[bytes]] = OrderedDict()
        self._lock = Lock()
        self._quiet_until = 0.0
        # A block that another thread was fetching would never come.
        after_fork(self, lambda storage: storage._blocks.clear())
        with located(self.name):
            self._endpoint = _endpoint_for(url)
            try:
                self._open()
            except BaseException:
                self.close()
                raise

    def _open(self) -> None:
        first = self._request(0, _HEAD_BYTES)
        size = self._retried(0, self._endpoint.size) if first.file_size is None else first.file_size
        if size is None:
            raise InputError("the server does not tell the size of the file")
        self.size = size
        self._mirrors = Mirrors(size, first, self._request)
        head = first.data + self._fetch(range(len(first.data), min(_HEAD_BYTES, size)))
        self._blocks[range(len(head))] = future = Future[bytes]()
        future.set_result(head)
        tail = min(_LEAST_TAIL_BYTES + size // _TAIL_SHARE, REQUEST_BYTES, size)
        self._mirrors.know_by(size - tail, self.read(size - tail, tail))

    def read(self, offset: int, size: int) -> bytes:
        return b"".join(self._parts(offset, size, size + _SPARE_BYTES))

    def read_onward(self, offset: int, size: int) -> bytes:
        return b"".join(self._parts(offset, size, REQUEST_BYTES))

    def prefetch(self, offset: int, size: int) -> None:
        self._parts(offset, size, 0)

    def _parts(self, offset: int, size: int, least_request: int) -> list[memoryview]:
        parts, end = [], min(offset + size, self.size)
        while offset < end:
            span, data = self._block_at(offset, min(max(end, offset + least_request), self.size))
            parts.append(memoryview(data)[offset - span.start : end - span.start])
            offset += len(parts[-1])
        return parts

    def _block_at(self, offset: int, end: int) -> tuple[range, bytes]:
        """Return the block that holds `offset`. A new one runs to `end`, or to the next that is kept."""
        with self._lock:
            span = next((span for span in self._blocks if offset in span), None)
            is_new = span is None
            if span is None:
                span = range(offset, min([end, *(other.start for other in self._blocks if other.start > offset)]))
                self._blocks[span] = Future()
            future = self._blocks[span]
            self._blocks.move_to_end(span)
            while is_new and sum(map(len, self._blocks)) > KEPT_BYTES and len(self._blocks) > 1:
                self._blocks.popitem(last=False)
        if is_new:
            settle(future, partial(self._fetch, span))
            if future.exception() is not None:
                with self._lock:
                    self._blocks.pop(span, None)
        elif future.exception() is not None:
            # Each reader gets an error of its own, since the message grows on its way up.
            return self._block_at(offset, end)
        return span, future.result()

    def _fetch(self, span: range) -> bytes:
        """A server may send less than it was asked for. The rest is then asked for."""
        parts, start = [], span.start
        while start < span.stop:
            piece = self._request(start, span.stop)
            self._mirrors.check(piece)
            parts.append(piece.data)
            start += len(piece.data)
        return b"".join(parts)

    def _request(self, start: int, end: int, mirror: str | None = None) -> Piece:
        """The piece is empty only at the end of the file."""

        def attempt() -> Piece:
            piece = self._endpoint.get(start, end, mirror)
            if not piece.data and (piece.file_size is None or start < piece.file_size):
                raise TransientError("the answer is empty")
            return piece

        return self._retried(start, attempt)

    def _retried(self, start: int, attempt: Job[Result]) -> Result:
        pauses = list(RETRY_SECONDS)
        while True:
            # A server's request to wait holds for every thread.
            if (quiet := self._quiet_until - time.monotonic()) > 0:
                time.sleep(quiet)
            try:
                return attempt()
            except TransientError as error:
                if not pauses:
                    attempts = len(RETRY_SECONDS) + 1
                    asked = f", and asks for a wait of {error.wait:,.0f} s" if error.wait else ""
                    raise InputError(f"reading from byte {start} failed {attempts} times: {error}{asked}") from None
                if error.wait <= MOST_WAIT_SECONDS:
                    self._quiet_until = max(self._quiet_until, time.monotonic() + error.wait)
                time.sleep(pauses.pop(0))

    def close(self) -> None:
        self._endpoint.close()
        with self._lock:
            self._blocks.clear()
