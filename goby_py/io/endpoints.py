"""One request for a range of a remote file: what it gives, and how fsspec's file systems serve it."""

import errno
import ftplib
import sys
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from goby_py.errors import GobyError, InputError
from goby_py.io.storage import shown_name
from goby_py.parallel.forking import Lock, after_fork, leave_to_parent

MOST_WAIT_SECONDS = 60
"""The longest Retry-After that is waited for."""

# What the file systems call the things that change when a file is replaced.
_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "modify", "created")


class TransientError(Exception):
    """The request may succeed if it is made again."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait
        """The seconds that the server asked for."""


class Version(NamedTuple):
    """What an answer says of the copy that it came from."""

    tag: str | None
    """It changes when that copy does."""
    modified: str | None = None
    url: str | None = None
    """Where redirections ended, on a protocol that has mirrors."""


class Piece(NamedTuple):
    data: bytes
    file_size: int | None
    """None if the answer does not say."""
    version: Version


class Endpoint(ABC):
    """Safe to use from several threads, and in a forked child."""

    @abstractmethod
    def get(self, start: int, end: int, mirror: str | None = None) -> Piece:
        """Return a range, or a first part of it. `mirror` is the `url` of an earlier answer, to be asked again."""

    def size(self) -> int | None:
        """Ask for the size of the file, if a piece came without it."""
        return None

    def close(self) -> None:  # noqa: B027
        pass


def cause_of(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def renew_event_loop() -> None:
    """In a forked child, have fsspec start a thread for its loop again. Not every release does so unasked."""
    if reset := getattr(sys.modules.get("fsspec.asyn"), "reset_lock", None):
        reset()


class FileSystemEndpoint(Endpoint):
    """S3 and the rest. Their reads do not say which version they gave, so that is asked after each."""

    def __init__(self, url: str) -> None:
        self._url, self._name = url, shown_name(url)
        self._lock = Lock()
        self._size: int | None = None
        self._system: Any = None
        # Only the asynchronous ones can serve several threads. The others, such as FTP, hold one conversation.
        self._is_concurrent = self._connected().async_impl and "::" not in url
        after_fork(self, FileSystemEndpoint._leave_connection)

    def _connected(self) -> Any:
        import fsspec  # type: ignore[import-untyped, unused-ignore]

        with self._lock:
            if self._system is None:
                # In a chain such as zip://a::ftp://b, each link would otherwise be shared with other readers.
                inner = [link.partition("://")[0] for link in self._url.split("::")[1:]]
                unshared = {link: {"skip_instance_cache": True} for link in inner if link.isidentifier()}
                self._system, self._path = fsspec.url_to_fs(self._url, skip_instance_cache=True, **unshared)
            return self._system

    def _leave_connection(self) -> None:
        leave_to_parent(self._system)
        self._system = None
        renew_event_loop()

    def get(self, start: int, end: int, mirror: str | None = None) -> Piece:
        try:
            if self._is_concurrent:
                return self._get(self._connected(), start, end)
            return self._get_in_turn(start, end)
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such file", self._name) from None
        except PermissionError as error:
            raise InputError(f"access is denied: {cause_of(error)}") from None
        except (OSError, EOFError, ftplib.error_temp, ftplib.error_reply) as error:
            raise TransientError(cause_of(error)) from None
        except (GobyError, TransientError, MemoryError):
            raise
        except Exception as error:  # Each file system lets the errors of its own client library through.
            raise InputError(cause_of(error)) from error

    def _get_in_turn(self, start: int, end: int) -> Piece:
        with self._lock:
            is_new = self._system is None
            try:
                return self._get(self._connected(), start, end)
            except BaseException as error:
                self._system = None  # The conversation may be out of step.
                if is_new or not isinstance(error, Exception):
                    raise
            # A connection that the server has closed fails in any way, even as a missing file.
            return self._get_in_turn(start, end)

    def _get(self, system: Any, start: int, end: int) -> Piece:
        size = self._describe(system)[0] if self._size is None else self._size
        try:
            data = system.cat_file(self._path, start=start, end=min(end, size)) if start < size else b""
        except OSError:
            self._size = None
            if not self._is_concurrent or self._describe(system)[0] == size:
                raise
            raise TransientError("the size of the file changed") from None
        return Piece(data, *self._describe(system))

    def _describe(self, system: Any) -> tuple[int, Version]:
        system.invalidate_cache()  # All of it: some look a file up in their listing of its folder.
        facts = system.info(self._path)
        if facts["type"] == "directory" or facts.get("size") is None:
            raise InputError("expected a file of known size")
        self._size = facts["size"]
        return facts["size"], Version(repr([facts.get(key) for key in _VERSION_KEYS]))

    def close(self) -> None:
        self._system = None
