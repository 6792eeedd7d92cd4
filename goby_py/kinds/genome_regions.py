"""Finds regions among the segments of genomes. Of two sequences with one name, the second is the first's twin."""

import logging
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.columns.strings import equal_rows, gather
from goby_py.errors import DamagedArchiveError, located
from goby_py.kernels.arrays import Bools, Int64Matrix, Int64s, as_bytes
from goby_py.kinds.coverage import Chunks
from goby_py.kinds.genome_coverage import Places, name_key, only_sample, sequences_of
from goby_py.kinds.regions import END, Locator, Region
from goby_py.parallel.forking import Lock
from goby_py.sequences.samples import find_sample, sample_name

_TITLE_FIELDS = ("sample", "name", "start", "layout")
_CHUNKS_OF_TITLES = 1024


class GenomeLocator(Locator):
    def __init__(self, chunks: Chunks) -> None:
        super().__init__(chunks, chunks.index.coverage, "its samples are mixed")
        self._twins: dict[tuple[int, str], tuple[int, int]] = {}
        self._twins_lock = Lock()
        files = reversed(list(enumerate(chunks.header.source.files)))
        self._numbers = {name: number for number, file in files for name in (file.name, sample_name(file.name))}
        self._titles = lru_cache(_CHUNKS_OF_TITLES)(lambda chunk: chunks.load(chunk, _TITLE_FIELDS))
        # The samples of one chunk are mostly asked about one after another.
        self._whole = lru_cache(1)(lambda chunk: chunks.load(chunk, None))
        self._places = Places(self._coverage)

    def _spans_of(self, sample: int, sequence: int | None) -> Int64Matrix:
        rows = [
            [min(max(number, 0), END) for number in (chunk, start, end)]
            for chunk in self._places.chunks_with(sample, sequence)
            for key, start, end in sequences_of(self._coverage[chunk]) or [(None, 0, END)]
            if key == sequence
        ]
        return np.array(rows, np.int64).reshape(-1, 3)

    def _sample_number(self, sample: str | None) -> int:
        if sample in self._numbers:
            return self._numbers[sample]
        with located(self._chunks.name):
            return find_sample(self._chunks.header.source.files, sample)

    def lengths(self, sample: str | None) -> dict[str, int]:
        """Return the length of each of a genome's sequences, by name; of two with one name, the first's."""
        number = self._sample_number(sample)
        found: dict[str, int] = {}
        titles: Counter[bytes] = Counter()
        for chunk in self._places.chunks_of(number):
            spans = sequences_of(self._coverage[chunk])
            batch = only_sample(self._titles(chunk) if spans else self._whole(chunk), number)
            names, ends = Texts.of(batch["name"]), {sequence: end for sequence, _, end in reversed(spans)}
            for row, start in enumerate(batch.numbers("start").tolist()):
                name = names.item(row)
                titles[name] += not start and _has_title(batch, row)
                if titles[name] > 1:
                    continue
                if spans and name_key(name) not in ends:
                    raise DamagedArchiveError(f"{self._chunks.name}: the index lacks a sequence of a chunk", "index")
                end = ends[name_key(name)] if spans else start + len(Texts.of(batch["bases"]).item(row))
                found[name.decode(errors="replace")] = max(found.get(name.decode(errors="replace"), 0), end)
        return found

    def knows(self, name: str, sample: str | None) -> bool:
        number = self._sample_number(sample)
        if len(self._spans_of(number, name_key(name.encode(errors="replace")))):
            return True
        unlisted = self._spans_of(number, None)[:, 0].tolist()
        return any(self._has_name(chunk, number, name) for chunk in unlisted)

    def _has_name(self, chunk: int, sample: int, name: str) -> bool:
        return bool(_named(self._titles(chunk), sample, name).any())

    def _twin(self, sample: int, name: str) -> tuple[int, int]:
        """Return the chunk and the row where a genome's second sequence of this name starts, or a place past all."""
        with self._twins_lock:
            if (sample, name) not in self._twins:
                self._twins[sample, name] = self._find_twin(sample, name)
            return self._twins[sample, name]

    def _find_twin(self, sample: int, name: str) -> tuple[int, int]:
        listed, unlisted = (self._spans_of(sample, key) for key in (name_key(name.encode(errors="replace")), None))
        chunks = listed[listed[:, 1] == 0, 0].tolist() + unlisted[:, 0].tolist()
        titles: list[tuple[int, int]] = []
        for chunk in sorted(set(chunks)) if len(chunks) > 1 or len(unlisted) else ():
            batch = self._titles(chunk)
            rows = np.flatnonzero(_named(batch, sample, name) & (batch.numbers("start") == 0)).tolist()
            titles += [(chunk, row) for row in rows if _has_title(batch, row)]
            if len(titles) > 1:
                logging.getLogger("goby_py").warning(
                    "%s: more than one sequence is named %r, and only the first is read", self._chunks.name, name
                )
                return titles[1]
        return END, 0

    def chunks(self, region: Region, sample: str | None) -> list[int]:
        number = self._sample_number(sample)
        found = set(self._overlapping(number, name_key(region.name.encode(errors="replace")), region))
        unlisted = self._overlapping(number, None, region)
        found.update(chunk for chunk in unlisted if self._has_name(chunk, number, region.name))
        last = self._twin(number, region.name)[0]
        return sorted(chunk for chunk in found if chunk <= last)

    def places(self, batch: Batch) -> tuple[Int64s, Int64s]:
        return batch.numbers("start"), batch.numbers("start") + Texts.of(batch["bases"]).lengths

    def keep_sample(self, batch: Batch, overlaps: Bools, sample: str | None) -> Bools:
        return overlaps & (batch.numbers("sample") == self._sample_number(sample))

    def select(self, chunk: int, batch: Batch, overlaps: Bools, region: Region) -> Batch:
        sample = int(batch.numbers("sample")[overlaps.argmax()]) if batch.count else 0
        twin_chunk, twin_row = self._twin(sample, region.name)
        if chunk == twin_chunk:
            overlaps[twin_row:] = False
        return _trimmed(take(batch, np.flatnonzero(overlaps & _named(batch, sample, region.name))), region)


def bases_of(batches: Iterable[Batch]) -> str:
    return b"".join(Texts.of(batch["bases"]).data.tobytes() for batch in batches).decode(errors="replace")


def _named(batch: Batch, sample: int, name: str) -> Bools:
    wanted = Texts.single(as_bytes(name.encode(errors="replace")))
    is_named = equal_rows(Texts.of(batch["name"]), wanted, np.zeros(batch.count, np.int64))
    return is_named & (batch.numbers("sample") == sample)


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
