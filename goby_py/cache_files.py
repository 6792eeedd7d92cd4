"""Files that only save work: each appears whole, and one that is damaged is ignored."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import xxhash

_CHECK_SIZE = 8
_UNFINISHED, _LOCK = ".partial", ".lock"
_PAUSE_SECONDS = 0.05


def users_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "goby-py")


def find(paths: Iterable[Path]) -> bytes | None:
    for path in paths:
        with suppress(OSError):
            data = path.read_bytes()
            if xxhash.xxh3_64_digest(data[_CHECK_SIZE:]) == data[:_CHECK_SIZE]:
                return data[_CHECK_SIZE:]
    return None


def write(path: Path, data: bytes) -> bool:
    try:
        with writing(path) as file:
            file.write(xxhash.xxh3_64_digest(data) + data)
    except OSError:
        return False
    return True


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the name once the block has ended well. It is for the caller to notice damage."""
    temporary = path.with_name(f"{path.name}.{os.urandom(4).hex()}{_UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("x+b") as file:
            yield file
        temporary.replace(path)
    except BaseException:
        remove(temporary)
        raise


def remove_unfinished(path: Path) -> None:
    """Remove what killed processes left of a file. Call it in one's `turn`."""
    for temporary in path.parent.glob(f"{path.name}.*{_UNFINISHED}"):
        remove(temporary)


def remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def turn(paths: list[Path], patience_seconds: float) -> Iterator[None]:
    """Wait for any process that is making the same file, at the first of these paths that can be written.

    The lock only saves work, so it is done without wherever it cannot be had: a file appears whole, and one that
    is not is ignored. The system frees the lock of a process that dies.
    """
    with ExitStack() as stack:
        for path in (path.with_suffix(_LOCK) for path in paths):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                _lock(descriptor, patience_seconds)
                stack.callback(remove, path)
                break
        yield


def may_be_under_way(paths: list[Path]) -> bool:
    """Whether a process has had its `turn` for this file, and has not ended it."""
    return any(path.with_suffix(_LOCK).exists() for path in paths)


def _lock(descriptor: int, patience_seconds: float) -> None:
    deadline = time.monotonic() + patience_seconds
    with suppress(ImportError, OSError):
        import fcntl

        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(_PAUSE_SECONDS)
