"""One archive as it was when it was opened: how its chunks are rendered, and what had to be measured of them."""

import json
import logging
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar

import xxhash

from goby_py import cache_files
from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.errors import located
from goby_py.io.storage import is_url
from goby_py.kinds.coverage import Fields
from goby_py.parallel.jobs import Job, Portable, ResidentFunction
from goby_tools.files.decoded import DecodedChunks, Parts, Work

Result = TypeVar("Result")
Owner = TypeVar("Owner")

_SCAN_VERSION = 1
_QUICK_SCAN_BYTES = 1 << 24
_USUAL_RATIO = 4


def once(method: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep a method's result. Unlike a cached property, a long call holds up only the callers on the same object."""
    result, lock = f"_{method.__name__}_result", f"_{method.__name__}_lock"

    @wraps(method)
    def call(self: Owner) -> Result:
        if result not in (known := vars(self)):
            with known.setdefault(lock, threading.Lock()):
                if result not in known:
                    known[result] = method(self)
        return known[result]

    return call


class Source(ABC):
    """Safe to use from several threads. The archive is closed once nothing refers to this."""

    def __init__(self, reader: BatchReader, decoded: DecodedChunks, modified: int | None) -> None:
        """`modified` is in nanoseconds, and None for a URL."""
        weakref.finalize(self, reader.container.storage.close)
        self.reader, self.decoded = reader, decoded
        self.entries = reader.index.record_entries
        self.modified = time.time_ns() if modified is None else modified
        self.holders: set[object] = set()
        """The readers for whom the archive must stay as it is."""
        self.readings: weakref.WeakSet[object] = weakref.WeakSet()
        identity = _SCAN_VERSION, reader.name, reader.size, modified, reader.index.chunk_digests
        self.key = xxhash.xxh3_128_hexdigest(repr(identity).encode() + reader.container.header.payload)
        self._scans: dict[str, dict[str, Any]] = {}
        self._scanning = threading.Lock()

    @property
    def is_measured(self) -> bool:
        """Whether the index gives the size of every chunk."""
        tallies = self.reader.index.tallies
        return bool(tallies) and len(tallies) == len(self.entries) and all(tally[0].size for tally in tallies.values())

    @abstractmethod
    def renderer(self) -> Callable[[Batch], Parts]:
        """Return a function that changes nothing, and does not refer to this object."""

    @once
    def _render(self) -> Callable[[Callable[[], Batch]], Parts]:
        return self._resident(self.renderer())

    def _resident(self, function: Callable[[Batch], Result]) -> Callable[[Callable[[], Batch]], Result]:
        reader = self.reader

        def apply(load: Callable[[], Batch]) -> Result:
            batch = load()
            with located(reader.name):
                return function(reader.complete(batch))

        return ResidentFunction(apply)

    def _job(self, apply: Callable[[Callable[[], Batch]], Result], chunk: int, fields: Fields = None) -> Job[Result]:
        reader, entry = self.reader, self.entries[chunk]
        if is_url(reader.name) or not (reader.kind.suits_workers and reader.reference.suits_workers):
            return lambda: apply(reader.loader_at(entry, fields))
        return Portable(apply, reader.loader_at(entry, fields))

    def _urgent_job(self, apply: Callable[[Callable[[], Batch]], Parts], chunk: int) -> Job[Parts]:
        """It reads no more of the reference than the chunk covers."""
        entry = self.entries[chunk]
        digest = self.reader.index.chunk_digests.get(entry.offset)
        return partial(apply, replace(self.reader.loader_at(entry), known_digest=digest))

    def parts(self, chunk: int, size: int) -> Parts:
        return self.decoded.get((self.key, chunk), Work(size, partial(self._urgent_job, self._render(), chunk)))

    def expect(self, chunk: int, size: int) -> None:
        self.decoded.expect((self.key, chunk), Work(size, partial(self._job, self._render(), chunk)))

    def scanned(
        self,
        purpose: str,
        chunks: Iterable[int],
        measurer: Callable[[], Callable[[Batch], Any]],
        fields: Fields = None,
    ) -> dict[int, Any]:
        """Return, by chunk, what the index does not tell. It is kept as JSON in the user's cache, for later mounts."""
        if not (chunks := list(chunks)):
            return {}
        path = cache_files.users_cache() / "scans" / f"{self.key}.{purpose}"
        with self._scanning:
            if purpose not in self._scans:
                self._scans[purpose] = json.loads(cache_files.find([path]) or b"{}")
            known = self._scans[purpose]
            if missing := [chunk for chunk in chunks if str(chunk) not in known]:
                sizes, apply = [self.entries[chunk].size for chunk in missing], self._resident(measurer())
                if sum(sizes) > _QUICK_SCAN_BYTES:
                    logging.getLogger("goby_py").info("%s: reading it once, to measure its files", self.reader.name)
                jobs = (partial(self._job, apply, chunk, fields) for chunk in missing)
                results = self.decoded.each(zip((_USUAL_RATIO * size for size in sizes), jobs, strict=True))
                known.update(zip(map(str, missing), results, strict=True))
                if len(missing) > 1 or sum(sizes) > _QUICK_SCAN_BYTES >> 8:
                    cache_files.write(path, json.dumps(known).encode())
            return {chunk: known[str(chunk)] for chunk in chunks}
