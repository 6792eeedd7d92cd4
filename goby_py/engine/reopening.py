"""What lets another process, perhaps on another machine, open the same archive."""

import os
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import xxhash

from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference


def absolute(paths: Iterable[str]) -> tuple[str, ...]:
    return tuple(path if "://" in path else os.path.abspath(path) for path in paths)


def changed(path: str) -> InputError:
    return InputError(f"{path}: a worker finds other content here: the file has changed, or its storage is not shared")


def kept_reference(paths: tuple[str, ...]) -> Reference:
    """A worker reads and digests a reference once, not once for each task."""
    return _reference(paths, tuple((status.st_size, status.st_mtime_ns) for status in map(os.stat, paths)))


@lru_cache(maxsize=1)
def _reference(paths: tuple[str, ...], _stamps: object) -> Reference:
    return open_reference(paths)


class SharedArchive(NamedTuple):
    path: str
    references: tuple[str, ...]
    fingerprint: bytes

    @classmethod
    def of(cls, path: str, reader: BatchReader) -> "SharedArchive":
        """`path` is what the reader was opened with. Its name is for messages, and may show less."""
        return cls(absolute([path])[0], absolute(reader.reference.paths), _fingerprint(reader))

    def open(self) -> BatchReader:
        """The reader has one thread, since a worker runs a task on each of its own."""
        reference = kept_reference(self.references)
        reader = BatchReader(open_storage(self.path), reference, Pipeline(1))
        if _fingerprint(reader) != self.fingerprint:
            reader.close()
            raise changed(reader.name)
        return reader


def _fingerprint(reader: BatchReader) -> bytes:
    digest = xxhash.xxh3_128(reader.container.header.payload)
    digest.update(repr((reader.index.entries, list(reader.index.source_digests))).encode())
    return digest.digest()
