"""A range of a file over HTTP, from any answer that RFC 9110 allows.

It does not read through fsspec's file system, which hides the size and the version.
"""

import errno
import logging
import re
import tempfile
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any, NamedTuple

import aiohttp

from goby_py.errors import InputError
from goby_py.io.endpoints import Endpoint, Piece, TransientError, Version, cause_of
from goby_py.io.http_session import HttpSession, Result, wait_asked
from goby_py.io.storage import FileStorage, shown_name

_CONTENT_RANGE = re.compile(r"bytes[ =]\s*(?:(\d{1,20})-(\d{1,20})|\*)/(?:(\d{1,20})|\*)", re.IGNORECASE)
_WHOLE_STATUSES = (HTTPStatus.OK, HTTPStatus.NON_AUTHORITATIVE_INFORMATION)
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_PLAIN = {"Accept-Encoding": "identity"}


class _Sent(NamedTuple):
    """What Content-Range says."""

    span: range
    file_size: int | None


def _sent(response: aiohttp.ClientResponse) -> _Sent:
    found = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    size = int(found[3]) if found and found[3] else None
    if not found or not found[1]:
        return _Sent(range(0), size)
    end = int(found[2]) + 1
    return _Sent(range(int(found[1]), end if size is None else min(end, size)), size)


def _version(response: aiohttp.ClientResponse) -> Version:
    """A cache on the way may make a tag weak, so tags are compared without that mark."""
    modified = response.headers.get("Last-Modified")
    return Version(response.headers.get("ETag", "").removeprefix("W/") or modified, modified, str(response.url))


def _is_encoded(response: aiohttp.ClientResponse) -> bool:
    return response.headers.get("Content-Encoding", "").lower() not in ("", "identity")


class HttpEndpoint(Endpoint):
    def __init__(self, url: str) -> None:
        self._name = shown_name(url)
        self._session = HttpSession(url)
        self._copy: tuple[FileStorage, Version] | None = None

    def get(self, start: int, end: int, mirror: str | None = None) -> Piece:
        if self._copy is None and (piece := self._run(self._get, start, end, mirror)) is not None:
            return piece
        assert self._copy is not None
        copy, version = self._copy
        return Piece(copy.read(start, end - start), copy.size or 0, version)

    def size(self) -> int | None:
        return self._run(self._size)

    def _run(self, function: Callable[..., Coroutine[Any, Any, Result]], *arguments: object) -> Result:
        try:
            return self._session.run(function, *arguments)
        except aiohttp.ClientSSLError as error:
            raise InputError(cause_of(error)) from None
        except ValueError:
            raise InputError("the URL is malformed, or its redirections lead nowhere") from None
        except aiohttp.ClientResponseError:  # Its text has the whole URL.
            raise TransientError("the answer is not HTTP") from None
        except TimeoutError:
            raise TransientError("the server does not answer") from None
        except aiohttp.ClientConnectorError as error:
            raise TransientError(f"there is no connection to {error.host}:{error.port}") from None
        except aiohttp.ClientError:
            raise TransientError("the connection was dropped") from None

    async def _get(self, start: int, end: int, mirror: str | None) -> Piece | None:
        """Return None if the server sent the whole file, of which there is then a copy."""
        while True:
            async with self._session.request("GET", {"Range": f"bytes={start}-{end - 1}", **_PLAIN}, mirror) as answer:
                span, size = _sent(answer)
                if answer.status in _WHOLE_STATUSES:
                    await self._keep_copy(answer, end)
                    return None
                if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    return Piece(b"", size or 0, _version(answer))
                if answer.status != HTTPStatus.PARTIAL_CONTENT:
                    raise self._refusal(answer)
                if _is_encoded(answer):  # The range is of the encoded bytes.
                    break
                if start in span:
                    return Piece(await _body(answer, span, start, end), size, _version(answer))
                if not span or not start < span.start < end:
                    raise InputError(f"the server did not send the range from byte {start}")
                end = span.start  # It left out the first part.
        await self._download(end)
        return None

    async def _size(self) -> int | None:
        """Ask for the last byte, or else for the headers, or else for everything."""
        async with self._session.request("GET", {"Range": "bytes=-1", **_PLAIN}) as answer:
            span, size = _sent(answer)
            if answer.status in _TRANSIENT_STATUSES:
                raise self._refusal(answer)
            if size is not None or (answer.status == HTTPStatus.PARTIAL_CONTENT and span):
                return span.stop if size is None else size
        async with self._session.request("HEAD", _PLAIN) as answer:
            if answer.status in _WHOLE_STATUSES and answer.content_length and not _is_encoded(answer):
                return answer.content_length
        return await self._download(0)

    async def _download(self, wanted: int) -> int:
        async with self._session.request("GET", _PLAIN) as answer:
            if answer.status not in _WHOLE_STATUSES:
                raise self._refusal(answer)
            return await self._keep_copy(answer, wanted)

    def _refusal(self, answer: aiohttp.ClientResponse) -> Exception:
        message, wait = f"the server answered {answer.status} {answer.reason}", wait_asked(answer.headers)
        if answer.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            return FileNotFoundError(errno.ENOENT, message, self._name)
        if answer.status in _TRANSIENT_STATUSES or wait is not None:
            return TransientError(message, wait or 0)
        return InputError(message)

    async def _keep_copy(self, answer: aiohttp.ClientResponse, wanted: int) -> int:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            async for part in answer.content.iter_any():
                file.write(part)
                file.flush()  # A child that is forked now must inherit nothing to write.
        except BaseException:
            file.close()
            raise
        if (size := file.tell()) > wanted:
            logging.getLogger("goby_py").warning(
                "%s: the server ignores byte ranges, so the whole file was downloaded", self._name
            )
        file.seek(0)
        self._copy = FileStorage(file, self._name, owned=True), _version(answer)
        return size

    def close(self) -> None:
        self._session.close()
        if self._copy is not None:
            self._copy[0].close()


async def _body(answer: aiohttp.ClientResponse, span: range, start: int, end: int) -> bytes:
    """Return what lies from `start` to `end`, of a body that holds `span`. What follows is not waited for."""
    parts, position, end = [], span.start, min(end, span.stop)
    while position < end:
        if not (part := await answer.content.readany()):
            raise TransientError(f"expected {len(span):,} bytes, found {position - span.start:,}")
        parts.append(part[max(start - position, 0) : end - position])
        position += len(part)
    # Reading to the end keeps the connection for the next request.
    if end == span.stop and (position > end or await answer.content.readany()):
        raise TransientError(f"expected {len(span):,} bytes, found more")
    return b"".join(parts)
