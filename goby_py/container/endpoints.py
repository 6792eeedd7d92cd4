"""One request for a range of a remote file, through fsspec."""

import errno
import logging
import re
import tempfile
from abc import ABC, abstractmethod
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote

from goby_py.container.storage import FileStorage, shown_name
from goby_py.errors import GobyError, InputError, UnsupportedError, UsageError

_INSTALL = "reading a URL needs an extra: pip install 'goby-py[remote]'"
_HTTP = ("http://", "https://")
_CONTENT_RANGE = re.compile(r"bytes (?:(\d+)-\d+|\*)/(\d+)")
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_SILENT_SECONDS = 30
# What the file systems call the things that change when a file is replaced.
_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "modify", "created")


class TransientError(Exception):
    """The request may succeed if it is made again."""


class Piece(NamedTuple):
    data: bytes
    file_size: int
    version: object


class Endpoint(ABC):
    @abstractmethod
    def get(self, start: int, end: int) -> Piece:
        """Return a range, cut at the end of the file. Safe to call from several threads."""

    def close(self) -> None:  # noqa: B027
        pass


def endpoint_for(url: str) -> Endpoint:
    try:
        return HttpEndpoint(url) if url.lower().startswith(_HTTP) else FileSystemEndpoint(url)
    except ImportError as error:
        is_ours = error.name == "fsspec" or url.lower().startswith((*_HTTP, "s3://"))
        raise UnsupportedError(_INSTALL if is_ours else _cause(error)) from None
    except (ValueError, OSError) as error:
        raise UsageError(f"the URL cannot be opened: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


class FileSystemEndpoint(Endpoint):
    """S3 and the rest. Their reads do not say which version they gave, so that is asked after each."""

    def __init__(self, url: str) -> None:
        import fsspec  # type: ignore[import-untyped, unused-ignore]

        self._name = shown_name(url)
        self._system, self._path = fsspec.url_to_fs(url, skip_instance_cache=True)
        self._size: int | None = None

    def get(self, start: int, end: int) -> Piece:
        try:
            if self._size is None:
                self._size = self._describe()[0]
            try:
                data = (
                    self._system.cat_file(self._path, start=start, end=min(end, self._size))
                    if start < self._size
                    else b""
                )
            except OSError:
                if self._describe()[0] == self._size:
                    raise
                self._size = None
                raise TransientError("the size of the file changed") from None
            self._size, version = self._describe()
            return Piece(data, self._size, version)
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such file", self._name) from None
        except PermissionError as error:
            raise InputError(f"access is denied: {_cause(error)}") from None
        except OSError as error:
            raise TransientError(_cause(error)) from None
        except (GobyError, TransientError, MemoryError):
            raise
        except Exception as error:  # Each file system lets the errors of its own client library through.
            raise InputError(_cause(error)) from error

    def _describe(self) -> tuple[int, object]:
        self._system.invalidate_cache(self._path)
        facts = self._system.info(self._path)
        if facts["type"] == "directory" or facts.get("size") is None:
            raise InputError("expected a file of known size")
        return facts["size"], [facts.get(key) for key in _VERSION_KEYS]


class HttpEndpoint(Endpoint):
    """Uses the session of fsspec's file system directly, since its reads hide the size and the version."""

    def __init__(self, url: str) -> None:
        import aiohttp
        import fsspec
        from fsspec.asyn import sync  # type: ignore[import-untyped, unused-ignore]

        self._name = shown_name(url)
        # Sent as it is written, since a signature covers the escapes too.
        self._system = fsspec.filesystem("http", encoded=True, skip_instance_cache=True)
        self._url = self._system.encode_url(quote(url, safe="%/:?#[]@!$&'()*+,;=", errors="surrogateescape"))
        timeout = aiohttp.ClientTimeout(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
        self._system.client_kwargs = {"timeout": timeout, "trust_env": True} | self._system.client_kwargs
        self._session = sync(self._system.loop, self._system.set_session)
        self._copy: tuple[FileStorage, object] | None = None

    def get(self, start: int, end: int) -> Piece:
        import aiohttp
        from fsspec.asyn import sync

        try:
            piece = None if self._copy else sync(self._system.loop, self._get, start, end)
        except aiohttp.ClientSSLError as error:
            raise InputError(_cause(error)) from None
        except (aiohttp.InvalidURL, aiohttp.TooManyRedirects):
            raise InputError("the URL is malformed, or its redirections lead nowhere") from None
        except aiohttp.ClientResponseError:  # Its text has the whole URL.
            raise TransientError("the answer is not HTTP") from None
        except TimeoutError:
            raise TransientError("the server does not answer") from None
        except aiohttp.ClientConnectorError as error:
            raise TransientError(f"there is no connection to {error.host}:{error.port}") from None
        except aiohttp.ClientError:
            raise TransientError("the connection was dropped") from None
        if piece is not None:
            return piece
        assert self._copy is not None
        copy, version = self._copy
        return Piece(copy.read(start, end - start), copy.size or 0, version)

    async def _get(self, start: int, end: int) -> Piece | None:
        """Return None if the server sent the whole file, of which there is then a copy."""
        options = dict(self._system.kwargs)
        headers = {**options.pop("headers", {}), "Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        async with self._session.get(self._url, headers=headers, **options) as response:
            status, version = response.status, response.headers.get("ETag") or response.headers.get("Last-Modified")
            if status == HTTPStatus.OK:
                await self._keep_copy(response, version, end)
                return None
            found = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
            if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return Piece(b"", int(found[2]) if found else 0, version)
            if status != HTTPStatus.PARTIAL_CONTENT:
                raise self._refusal(status, f"the server answered {status} {response.reason}")
            if not found or found[1] != str(start):
                raise InputError(f"the server did not send the range from byte {start} with the size of the file")
            data = bytearray()
            while len(data) <= end - start and (part := await response.content.readany()):
                data += part
            return Piece(bytes(data), int(found[2]), version)

    def _refusal(self, status: int, message: str) -> Exception:
        if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            return FileNotFoundError(errno.ENOENT, message, self._name)
        return TransientError(message) if status in _TRANSIENT_STATUSES else InputError(message)

    async def _keep_copy(self, response: Any, version: object, wanted: int) -> None:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            async for part in response.content.iter_any():
                file.write(part)
        except BaseException:
            file.close()
            raise
        if file.tell() > wanted:
            logging.getLogger("goby_py").warning(
                "%s: the server ignores byte ranges, so the whole file was downloaded", self._name
            )
        file.seek(0)
        self._copy = FileStorage(file, self._name, owned=True), version

    def close(self) -> None:
        self._system.close_session(self._system.loop, self._session)
        if self._copy is not None:
            self._copy[0].close()
