"""An archive behind a URL, read in few requests: blocks are fetched once, and kept within a bound."""

import threading
import time
from collections import OrderedDict
from concurrent.futures import Future
from functools import partial

from goby_py.container.endpoints import Endpoint, Piece, TransientError, endpoint_for
from goby_py.container.storage import REQUEST_BYTES, Storage, shown_name
from goby_py.errors import InputError, located
from goby_py.pipeline import settle

KEPT_BYTES = 8 * REQUEST_BYTES
RETRY_SECONDS = (0.1, 0.4, 1.6, 4.0)

# Guesses at what holds the header and the index. The index grows with the file.
_HEAD_BYTES = 1 << 16
_LEAST_TAIL_BYTES = 1 << 14
_TAIL_SHARE = 4096
# Small shared chunks often follow what is read, as they do a header.
_SPARE_BYTES = 1 << 14


class RemoteStorage(Storage):
    size: int

    def __init__(self, url: str) -> None:
        self.name = shown_name(url)
        self._blocks: OrderedDict[range, Future[bytes]] = OrderedDict()
        self._lock = threading.Lock()
        with located(self.name):
            self._endpoint: Endpoint = endpoint_for(url)
            try:
                head = self._request(0, _HEAD_BYTES)
                self.size, self._version = head.file_size, head.version
                self._blocks[range(len(head.data))] = future = Future[bytes]()
                future.set_result(head.data)
                tail = min(_LEAST_TAIL_BYTES + self.size // _TAIL_SHARE, REQUEST_BYTES, self.size)
                self.prefetch(self.size - tail, tail)
            except BaseException:
                self.close()
                raise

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
        piece = self._request(span.start, span.stop)
        if (piece.file_size, piece.version) != (self.size, self._version):
            raise InputError("the file changed while it was being read: open it again")
        return piece.data

    def _request(self, start: int, end: int) -> Piece:
        pauses = list(RETRY_SECONDS)
        while True:
            try:
                piece = self._endpoint.get(start, end)
                expected = max(min(end, piece.file_size) - start, 0)
                if len(piece.data) != expected:
                    raise TransientError(f"expected {expected:,} bytes, found {len(piece.data):,}")
                return piece
            except TransientError as error:
                if not pauses:
                    attempts = len(RETRY_SECONDS) + 1
                    raise InputError(f"reading from byte {start} failed {attempts} times: {error}") from None
                time.sleep(pauses.pop(0))

    def close(self) -> None:
        self._endpoint.close()
        with self._lock:
            self._blocks.clear()
