"""Files that only save work: each appears whole, and one that is damaged is ignored."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import xxhash

_CHECK_SIZE = 8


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
    temporary = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(xxhash.xxh3_64_digest(data) + data)
        temporary.replace(path)
    except OSError:
        remove(temporary)
        return False
    return True


def remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
