"""Finds regions among the segments of genomes. Of two sequences with one name, the second is the first's twin."""

import logging
from collections import Counter

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.columns.strings import equal_rows, gather
from goby_py.errors import located
from goby_py.kernels.arrays import Bools, Int64s, as_bytes
from goby_py.kinds.coverage import Chunks
from goby_py.kinds.genome_coverage import name_key
from goby_py.kinds.regions import END, Locator, Region
from goby_py.parallel.forking import Lock
from goby_py.sequences.samples import find_sample

_TITLE_FIELDS = ("name", "start", "layout")


class GenomeLocator(Locator):
    def __init__(self, chunks: Chunks) -> None:
        super().__init__(chunks, chunks.index.coverage, "its samples are mixed")
        self._twins: dict[tuple[int, str], tuple[int, int]] = {}
        self._twins_lock = Lock()

    def _sample_number(self, sample: str | None) -> int:
        with located(self._chunks.name):
            return find_sample(self._chunks.header.source.files, sample)

    def lengths(self, sample: str | None) -> dict[str, int]:
        """Return the length of each of a genome's sequences, by name; of two with one name, the first's."""
        number = self._sample_number(sample)
        found: dict[str, int] = {}
        titles: Counter[bytes] = Counter()
        for chunk in (chunk for chunk, covered in enumerate(self._coverage) if covered.sample == number):
            batch = self._chunks.load(chunk, _TITLE_FIELDS)
            names, spans = Texts.of(batch["name"]), self._coverage[chunk].spans
            ends = {sequence: end for sequence, _, end in reversed(spans)}
            if not spans:
                batch = self._chunks.load(chunk, None)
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

    def knows(self, name: str, sample: str | None) -> bool:
        number = self._sample_number(sample)
        if (number, name_key(name.encode(errors="replace"))) in self._spans:
            return True
        unlisted = self._spans_of(number, None)[:, 0].tolist()
        return any(self._has_name(chunk, name) for chunk in unlisted)

    def _has_name(self, chunk: int, name: str) -> bool:
        return bool(_named(self._chunks.load(chunk, ["name"]), name).any())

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
            batch = self._chunks.load(chunk, _TITLE_FIELDS)
            rows = np.flatnonzero(_named(batch, name) & (batch.numbers("start") == 0)).tolist()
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
        found.update(chunk for chunk in self._overlapping(number, None, region) if self._has_name(chunk, region.name))
        last = self._twin(number, region.name)[0]
        return sorted(chunk for chunk in found if chunk <= last)

    def places(self, batch: Batch) -> tuple[Int64s, Int64s]:
        return batch.numbers("start"), batch.numbers("start") + Texts.of(batch["bases"]).lengths

    def select(self, chunk: int, batch: Batch, overlaps: Bools, region: Region) -> Batch:
        twin_chunk, twin_row = self._twin(self._coverage[chunk].sample, region.name)
        if chunk == twin_chunk:
            overlaps[twin_row:] = False
        return _trimmed(take(batch, np.flatnonzero(overlaps & _named(batch, region.name))), region)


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
