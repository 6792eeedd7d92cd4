"""Finds the records of a region through the index, and keeps the chunks that it has lately decoded."""

import re
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import replace
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from typing import NamedTuple

from goby_py.columns.batch import Batch
from goby_py.container.index import Entry
from goby_py.container.reader import adjacent_runs
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.io.storage import is_url
from goby_py.kernels.arrays import Int64s
from goby_py.kinds.regions import END, Region
from goby_py.parallel.forking import Lock, after_fork
from goby_py.parallel.jobs import Job, Resident, in_worker, settle
from goby_py.plugins.codec import Part

CACHE_BYTES = 1 << 27

_NUMBER = r"(\d[\d,]{0,40}(?:\.\d{0,20})?(?:[kmg]|e\+?\d{1,2})?)?"
_RANGE = re.compile(f"{_NUMBER}(?:-{_NUMBER})?", re.IGNORECASE | re.ASCII)
_EXPONENTS = str.maketrans({",": "", "k": "e3", "m": "e6", "g": "e9"})
_NAMES_SEARCHED = 20_000
_LONGEST_PART = 1 << 18


class _Decoded(NamedTuple):
    batch: Batch
    starts: Int64s
    ends: Int64s

    @property
    def memory(self) -> int:
        return self.batch.memory + self.starts.nbytes + self.ends.nbytes


class Regions(Resident):
    """Safe to use from several threads."""

    def __init__(self, reader: BatchReader, cache_bytes: int = CACHE_BYTES) -> None:
        self._reader = reader
        self._room = cache_bytes
        self._cache: OrderedDict[int, tuple[Future[_Decoded], int]] = OrderedDict()
        self._lock = Lock()
        # A chunk that another thread was decoding would never come.
        after_fork(self, lambda regions: regions._cache.clear())
        self._entries = reader.index.record_entries
        self._decodes_parts = reader.header.reads_bases_late
        self._touched: set[int] = set()
        self.locator = reader.kind.locator(reader.chunks)

    def _unknown(self, name: str, sample: str | None) -> UsageError:
        names = self.locator.names(sample)
        bare = {known.lower().removeprefix("chr").replace("mt", "m"): known for known in reversed(names)}
        near = bare.get(name.lower().removeprefix("chr").replace("mt", "m")) or next(
            iter(get_close_matches(name, names[:_NAMES_SEARCHED], 1, 0.3)), None
        )
        return UsageError(
            f"{self._reader.name}: there is no sequence {name!r}" + f"; did you mean {near!r}?" * bool(near)
        )

    def parse(self, text: str, sample: str | None = None) -> Region:
        """Read a region as samtools does: NAME, NAME:FIRST or NAME:FIRST-LAST, from one, with {NAME} if need be."""
        name, colon, span = text.rpartition(":")
        if braced := re.fullmatch(r"\{(.*)\}(?::(.*))?", text):
            name, span = braced[1], braced[2] or ""
        elif self.locator.knows(text, sample):
            if colon and _RANGE.fullmatch(span) and self.locator.knows(name, sample):
                raise UsageError(f"region {text} is ambiguous: write {{{text}}} or {{{name}}}:{span}")
            return Region(text)
        elif not colon or not (_RANGE.fullmatch(span) or self.locator.knows(name, sample)):
            name, span = text, ""
        if not self.locator.knows(name, sample):
            raise self._unknown(name, sample)
        found = _RANGE.fullmatch(span)
        first, last = found.groups() if found else (None, None)
        region = Region(name, max(_position(first, 1) - 1, 0), _position(last, END))
        if not found or region.end <= region.start:
            raise UsageError(f"region {text}: expected NAME:FIRST-LAST, with FIRST no more than LAST")
        return region

    def chunks(self, region: Region, sample: str | None = None) -> list[int]:
        """Return the numbers of the record chunks that may have records in the region."""
        if not self.locator.knows(region.name, sample):
            raise self._unknown(region.name, sample)
        if not 0 <= region.start <= region.end:
            raise UsageError(f"expected a start from zero up to the end, found {region.start} to {region.end}")
        return self.locator.chunks(_clamped(region), sample)

    def jobs(self, region: Region, sample: str | None = None) -> list[Job[Batch]]:
        """Return a job for each chunk that may have records in the region. A job may find none."""
        chunks = self.chunks(region, sample)
        entries = [self._entries[chunk] for chunk in chunks]
        # A worker would fetch a remote file's runs of chunks for itself.
        if self._reader.kind.suits_workers and self._reader.reference.suits_workers and not is_url(self._reader.name):
            self._reader.expect(sum(entry.size for entry in entries), sum(entry.records for entry in entries))
        with self._lock:
            runs = adjacent_runs(entry for entry in entries if entry.offset not in self._cache)
        return [partial(self.select, chunk, region, runs.get(self._entries[chunk].offset), sample) for chunk in chunks]

    def batches(self, region: Region, sample: str | None = None) -> Iterator[Batch]:
        jobs = self.jobs(region, sample)
        found = (job() for job in jobs) if len(jobs) == 1 else self._reader.pipeline.run(jobs)
        return (batch for batch in found if batch.count)

    def select(self, chunk: int, region: Region, run: range | None = None, sample: str | None = None) -> Batch:
        """Return one chunk's records in the region. If it has to be read, the bytes of `run` are asked for."""
        entry, region = self._entries[chunk], _clamped(region)
        # A chunk is decoded whole, for the cache, only when it is asked for again.
        if self._decodes_parts and chunk not in self._touched and region.end - region.start <= _LONGEST_PART:
            part = Part(region.name.encode(errors="replace"), region.start, region.end)
            batch, starts, ends = self._decode(entry, run, part)
        else:
            batch, starts, ends = self._decoded(entry, run)
        self._touched.add(chunk)
        overlaps = (starts < region.end) & (ends > region.start) & (region.start < region.end)
        return self.locator.select(chunk, batch, self.locator.keep_sample(batch, overlaps, sample), region)

    def _decoded(self, entry: Entry, run: range | None = None) -> _Decoded:
        if in_worker():  # Each would fill a cache of its own, with chunks that go to another the next time.
            return self._decode(entry, run)
        with self._lock:
            is_new = entry.offset not in self._cache
            future, _ = self._cache.setdefault(entry.offset, (Future(), 0))
            self._cache.move_to_end(entry.offset)
        if is_new:
            settle(future, partial(self._decode, entry, run))
            with self._lock:
                self._cache.pop(entry.offset, None)
                if future.exception() is None:
                    self._cache[entry.offset] = future, future.result().memory
                while sum(size for _, size in self._cache.values()) > self._room and len(self._cache) > 1:
                    self._cache.popitem(last=False)
        elif future.exception() is not None:
            # Each caller gets an error of its own, since the message grows on its way up.
            return self._decode(entry, None)
        return future.result()

    def _decode(self, entry: Entry, run: range | None, part: Part | None = None) -> _Decoded:
        if run is not None:
            with located(self._reader.name):
                self._reader.container.storage.prefetch(run.start, len(run))
        digest = self._reader.index.chunk_digests.get(entry.offset)
        batch = replace(self._reader.loader_at(entry), part=part, known_digest=digest)()
        batch = Batch(batch.layout, batch.count, batch.columns)
        return _Decoded(batch, *self.locator.places(batch))


def _position(text: str | None, default: int) -> int:
    """Read a number such as 1,500,000, 1.5M or 1.5e6."""
    return min(int(Decimal(text.lower().translate(_EXPONENTS))), END) if text else default


def _clamped(region: Region) -> Region:
    return Region(region.name, min(region.start, END), min(region.end, END))
