"""Finds the records of a region through the index, and keeps the chunks that it has lately decoded."""

import logging
import re
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch, Column
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.columns.strings import equal_rows, gather
from goby_py.container.index import Entry
from goby_py.container.reader import adjacent_runs
from goby_py.engine.coverage import UNPLACED, measured_coverage, name_key
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.kernels.arrays import Bools, Int64Matrix, Int64s, as_bytes
from goby_py.parallel.forking import Lock, after_fork
from goby_py.parallel.pipeline import Job, settle
from goby_py.sequences.alignments import reference_ends
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.samples import find_sample

CACHE_BYTES = 1 << 27
END = 1 << 62
"""Past any position."""

_NUMBER = r"(\d[\d,]{0,40}(?:\.\d{0,20})?(?:[kmg]|e\+?\d{1,2})?)?"
_RANGE = re.compile(f"{_NUMBER}(?:-{_NUMBER})?", re.IGNORECASE | re.ASCII)
_EXPONENTS = str.maketrans({",": "", "k": "e3", "m": "e6", "g": "e9"})
_NAMES_SEARCHED = 20_000
_TITLE_FIELDS = ("name", "start", "layout")
_NO_SPANS = np.zeros((0, 3), np.int64)


class Region(NamedTuple):
    """Zero-based and half-open. For alignments, the name "*" stands for the records with no position."""

    name: str
    start: int = 0
    end: int = END


class _Decoded(NamedTuple):
    batch: Batch
    starts: Int64s
    ends: Int64s

    @property
    def memory(self) -> int:
        return self.batch.memory + self.starts.nbytes + self.ends.nbytes


class Regions:
    """Safe to use from several threads."""

    def __init__(self, reader: BatchReader, cache_bytes: int = CACHE_BYTES) -> None:
        self._reader = reader
        self._kind = reader.header.schema.kind
        self._room = cache_bytes
        self._cache: OrderedDict[int, tuple[Future[_Decoded], int]] = OrderedDict()
        self._lock = Lock()
        # A chunk that another thread was decoding would never come.
        after_fork(self, lambda regions: regions._cache.clear())
        self._entries = reader.index.record_entries
        if self._kind not in ("alignments", "genome"):
            raise UsageError(f"{reader.name}: it holds {self._kind}, and only alignments and genomes have regions")
        coverage = reader.index.coverage
        if coverage is None and self._kind == "alignments" and (coverage := measured_coverage(reader)):
            logging.getLogger("goby_py").warning(
                "%s: its index has no regions, so every chunk was read: recode gives it one that has", reader.name
            )
        if coverage is None:
            advice = (
                "it is not sorted by position: run gobypy sort"
                if self._kind == "alignments"
                else "its samples are mixed"
            )
            raise UsageError(f"{reader.name}: a region cannot be looked up, since {advice}")
        self._coverage = coverage
        self._twins: dict[tuple[int, str], tuple[int, int]] = {}
        self._twins_lock = Lock()

    @cached_property
    def _spans(self) -> dict[tuple[int, int | None], Int64Matrix]:
        """By sample and sequence, a row for each span: its chunk, start and end. None has the unlisted chunks."""
        found = defaultdict(list)
        for chunk, (sample, spans) in enumerate(self._coverage):
            for sequence, start, end in spans or [(None, 0, END)]:
                found[sample, sequence].append((chunk, min(max(start, 0), END), min(max(end, 0), END)))
        return {key: np.array(rows, np.int64) for key, rows in found.items()}

    @cached_property
    def _header(self) -> BamHeader:
        return BamHeader.parse(self._reader.header.message.source.header)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {"*": UNPLACED} | self._header.indices

    @cached_property
    def _ranks(self) -> dict[int | None, int]:
        return {sequence: rank for rank, (_, sequence) in enumerate(self._spans)}

    def in_file_order(self, regions: Iterable[Region]) -> list[Region]:
        """Return regions of alignments in the order of their records, each under its sequence's own name."""
        placed = []
        for region in regions:
            index = self._indices[region.name]
            name = region.name if index == UNPLACED else self._header.names[index]
            placed.append((self._ranks.get(index, END), region._replace(name=name)))
        return [region for _, region in sorted(placed)]

    def sample_number(self, sample: str | None) -> int:
        with located(self._reader.name):
            return find_sample(self._reader.header.message.source.files, sample)

    def lengths(self, sample: str | None = None) -> dict[str, int]:
        """Return the length of each of a genome's sequences, by name; of two with one name, the first's."""
        number = self.sample_number(sample)
        found: dict[str, int] = {}
        titles: Counter[bytes] = Counter()
        for chunk in (chunk for chunk, covered in enumerate(self._coverage) if covered.sample == number):
            batch = self._reader.loader_at(self._entries[chunk], _TITLE_FIELDS)()
            names, spans = Texts.of(batch["name"]), self._coverage[chunk].spans
            ends = {sequence: end for sequence, _, end in reversed(spans)}
            if not spans:
                batch = self._decoded(self._entries[chunk]).batch
            for row, start in enumerate(batch.numbers("start").tolist()):
                name = names.item(row)
                titles[name] += not start and _has_title(batch, row)
                if titles[name] > 1:
                    continue
                end = (
                    ends[name_key(name)] if name_key(name) in ends else start + len(Texts.of(batch["bases"]).item(row))
                )
                found[name.decode(errors="replace")] = max(found.get(name.decode(errors="replace"), 0), end)
        return found

    def _knows(self, name: str, sample: str | None) -> bool:
        if self._kind == "alignments":
            return name in self._indices
        number = self.sample_number(sample)
        if (number, name_key(name.encode(errors="replace"))) in self._spans:
            return True
        unlisted = self._spans[number, None][:, 0].tolist() if (number, None) in self._spans else []
        return any(self._has_name(chunk, name) for chunk in unlisted)

    def _has_name(self, chunk: int, name: str) -> bool:
        return bool(_named(self._reader.loader_at(self._entries[chunk], ["name"])(), name).any())

    def _twin(self, sample: int, name: str) -> tuple[int, int]:
        """Return the chunk and the row where a genome's second sequence of this name starts, or a place past all."""
        with self._twins_lock:
            if (sample, name) not in self._twins:
                self._twins[sample, name] = self._find_twin(sample, name)
            return self._twins[sample, name]

    def _find_twin(self, sample: int, name: str) -> tuple[int, int]:
        listed, unlisted = (
            self._spans.get((sample, key), _NO_SPANS) for key in (name_key(name.encode(errors="replace")), None)
        )
        chunks = listed[listed[:, 1] == 0, 0].tolist() + unlisted[:, 0].tolist()
        titles: list[tuple[int, int]] = []
        for chunk in sorted(set(chunks)) if len(chunks) > 1 or len(unlisted) else ():
            batch = self._reader.loader_at(self._entries[chunk], _TITLE_FIELDS)()
            rows = np.flatnonzero(_named(batch, name) & (batch.numbers("start") == 0)).tolist()
            titles += [(chunk, row) for row in rows if _has_title(batch, row)]
            if len(titles) > 1:
                logging.getLogger("goby_py").warning(
                    "%s: more than one sequence is named %r, and only the first is read", self._reader.name, name
                )
                return titles[1]
        return END, 0

    def _unknown(self, name: str, sample: str | None) -> UsageError:
        names = list(self._indices if self._kind == "alignments" else self.lengths(sample))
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
        elif self._knows(text, sample):
            if colon and _RANGE.fullmatch(span) and self._knows(name, sample):
                raise UsageError(f"region {text} is ambiguous: write {{{text}}} or {{{name}}}:{span}")
            return Region(text)
        elif not colon or not (_RANGE.fullmatch(span) or self._knows(name, sample)):
            name, span = text, ""
        if not self._knows(name, sample):
            raise self._unknown(name, sample)
        found = _RANGE.fullmatch(span)
        first, last = found.groups() if found else (None, None)
        region = Region(name, max(_position(first, 1) - 1, 0), _position(last, END))
        if not found or region.end <= region.start:
            raise UsageError(f"region {text}: expected NAME:FIRST-LAST, with FIRST no more than LAST")
        return region

    def chunks(self, region: Region, sample: str | None = None) -> list[int]:
        """Return the numbers of the record chunks that may have records in the region."""
        if not self._knows(region.name, sample):
            raise self._unknown(region.name, sample)
        if not 0 <= region.start <= region.end:
            raise UsageError(f"expected a start from zero up to the end, found {region.start} to {region.end}")
        region = _clamped(region)
        if self._kind == "alignments":
            keys = [(0, self._indices[region.name])]
        else:
            keys = [(self.sample_number(sample), key) for key in (name_key(region.name.encode(errors="replace")), None)]  # type: ignore[misc]
        chunks: set[int] = set()
        for key in keys:
            rows = self._spans.get(key, _NO_SPANS)
            found = rows[(rows[:, 1] < region.end) & (rows[:, 2] > region.start) | (key[1] == UNPLACED), 0].tolist()
            chunks.update(chunk for chunk in found if key[1] is not None or self._has_name(chunk, region.name))
        last = self._twin(self.sample_number(sample), region.name)[0] if self._kind == "genome" else END
        return sorted(chunk for chunk in chunks if chunk <= last)

    def jobs(self, region: Region, sample: str | None = None) -> list[Job[Batch]]:
        """Return a job for each chunk that may have records in the region. A job may find none."""
        chunks = self.chunks(region, sample)
        entries = [self._entries[chunk] for chunk in chunks]
        with self._lock:
            runs = adjacent_runs(entry for entry in entries if entry.offset not in self._cache)
        return [partial(self.select, chunk, region, runs.get(self._entries[chunk].offset)) for chunk in chunks]

    def batches(self, region: Region, sample: str | None = None) -> Iterator[Batch]:
        jobs = self.jobs(region, sample)
        found = (job() for job in jobs) if len(jobs) == 1 else self._reader.pipeline.run(jobs)
        return (batch for batch in found if batch.count)

    def select(self, chunk: int, region: Region, run: range | None = None) -> Batch:
        """Return one chunk's records in the region. If it has to be read, the bytes of `run` are asked for."""
        batch, starts, ends = self._decoded(self._entries[chunk], run)
        region = _clamped(region)
        overlaps = (starts < region.end) & (ends > region.start) & (region.start < region.end)
        if self._kind == "genome":
            twin_chunk, twin_row = self._twin(self._coverage[chunk].sample, region.name)
            if chunk == twin_chunk:
                overlaps[twin_row:] = False
            return _trimmed(take(batch, np.flatnonzero(overlaps & _named(batch, region.name))), region)
        sequences, index = batch.numbers("reference_index"), self._indices[region.name]
        return take(batch, np.flatnonzero(sequences < 0 if index == UNPLACED else overlaps & (sequences == index)))

    def _decoded(self, entry: Entry, run: range | None = None) -> _Decoded:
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

    def _decode(self, entry: Entry, run: range | None) -> _Decoded:
        if run is not None:
            with located(self._reader.name):
                self._reader.container.storage.prefetch(run.start, len(run))
        batch = self._reader.loader_at(entry)()
        batch = Batch(batch.layout, batch.count, batch.columns)
        if self._kind == "alignments":
            return _Decoded(batch, batch.numbers("position"), reference_ends(batch))
        return _Decoded(batch, batch.numbers("start"), batch.numbers("start") + Texts.of(batch["bases"]).lengths)


def _position(text: str | None, default: int) -> int:
    """Read a number such as 1,500,000, 1.5M or 1.5e6."""
    return min(int(Decimal(text.lower().translate(_EXPONENTS))), END) if text else default


def _clamped(region: Region) -> Region:
    return Region(region.name, min(region.start, END), min(region.end, END))


def _named(batch: Batch, name: str) -> Bools:
    wanted = Texts.single(as_bytes(name.encode(errors="replace")))
    return equal_rows(Texts.of(batch["name"]), wanted, np.zeros(batch.count, np.int64))


def _has_title(batch: Batch, row: int) -> bool:
    """Whether a segment that starts at zero opens a sequence. One that a program wrote has no layout, and does."""
    return Texts.of(batch["layout"]).item(row)[:1] in (b"", b">")


def _trimmed(batch: Batch, region: Region) -> Batch:
    """Cut a genome's segments down to the region. Their layouts then no longer apply."""
    bases, starts = Texts.of(batch["bases"]), batch.numbers("start")
    firsts, lasts = np.maximum(starts, region.start), np.minimum(starts + bases.lengths, region.end)
    kept = gather(bases.data, bases.bounds[:-1] + firsts - starts, lasts - firsts)
    return batch.replacing(
        {"bases": Column(kept.data, kept.bounds), "start": Column(firsts.view(np.uint64)), "layout": None}
    )
