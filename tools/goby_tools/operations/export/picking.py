"""Picks alignments by their flags, mapping quality and place, from the chunks that can have any."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.columns.selection import take
from goby_py.container.index import Entry
from goby_py.container.reader import adjacent_runs
from goby_py.engine.decoding import BatchReader
from goby_py.engine.loading import Loader
from goby_py.engine.regions import Regions
from goby_py.errors import UsageError, located
from goby_py.io.storage import is_url
from goby_py.kernels.arrays import Bools, Int64s
from goby_py.kinds.alignment_coverage import UNPLACED
from goby_py.kinds.coverage import Fields
from goby_py.parallel.jobs import Resident
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.sequences.bam_header import BamHeader
from goby_tools.alignments.intervals import PLACE_FIELDS, Intervals
from goby_tools.kinds import ALIGNMENTS
from goby_tools.operations.export.bed import read_bed
from goby_tools.run import Run
from goby_tools.view_settings import Picking


def require_alignments(reader: BatchReader, reason: str) -> None:
    ALIGNMENTS.require(reader, reason)
    if not reader.header.schema.extends(Alignment):
        raise UsageError(f"{reader.name}: its schema lacks some fields of alignments, and {reason}")


def header_of(reader: BatchReader) -> BamHeader:
    with located(reader.name):
        return BamHeader.parse(reader.header.message.source.header)


def parse_regions(reader: BatchReader, regions: Sequence[str]) -> Int64s:
    """Return a row for each region: its reference index, start and end."""
    lookup, indices = Regions(reader), {"*": UNPLACED} | header_of(reader).indices
    return np.array([(indices[name], start, end) for name, start, end in map(lookup.parse, regions)], np.int64)


class Picker(Resident):
    """A record must overlap each of `places`."""

    def __init__(self, reader: BatchReader, picking: Picking, places: Sequence[Intervals] = ()) -> None:
        self._reader, self._picking, self._places = reader, picking, places
        self.fields = ["flag", *["mapping_quality"] * bool(picking.least_quality), *PLACE_FIELDS[1:] * bool(places)]
        """Those that `kept` reads."""

    def kept(self, batch: Batch) -> Bools:
        flags, picking = batch.numbers("flag"), self._picking
        kept = (flags & picking.excluded == 0) & (flags & picking.required == picking.required)
        if picking.least_quality:
            kept &= batch.numbers("mapping_quality") >= picking.least_quality
        for place in self._places:
            kept &= place.overlap(batch)
        return kept

    def count(self, batch: Batch) -> int:
        return int(np.count_nonzero(self.kept(batch)))

    def picked(self, load: Load) -> Batch:
        kept = self.kept(batch := load())
        return batch if kept.all() else take(batch, np.flatnonzero(kept))

    def entries(self) -> list[Entry] | None:
        """Return the chunks that may have records to keep, or None if the index rules out none."""
        reader, index = self._reader, self._reader.container.index
        if not self._places or index is None or index.coverage is None:
            return None
        pairs = zip(index.record_entries, index.coverage, strict=True)
        entries = [entry for entry, covered in pairs if all(place.touch(covered) for place in self._places)]
        # A worker would fetch a remote file's runs of chunks for itself.
        if reader.reference.suits_workers and not is_url(reader.name):
            reader.expect(sum(entry.size for entry in entries), sum(entry.records for entry in entries))
        return entries

    def loaders(self, fields: Fields) -> Iterator[Loader]:
        """Yield the jobs that decode these fields of the chunks that may have records to keep."""
        if (entries := self.entries()) is None:
            return self._reader.loaders(fields)
        runs = adjacent_runs(entries)
        return (self._loader(entry, runs[entry.offset], fields) for entry in entries)

    def jobs(self) -> Iterable[Load]:
        """Return the jobs that give the records to keep, whole. A list needs only a part of the reference."""
        if (entries := self.entries()) is None:
            return (partial(self.picked, load) for load in self._reader.loaders())
        runs = adjacent_runs(entries)
        return [partial(self.picked, partial(self._whole, entry, runs[entry.offset])) for entry in entries]

    def _loader(self, entry: Entry, run: range, fields: Fields) -> Loader:
        with located(self._reader.name):
            self._reader.container.storage.prefetch(run.start, len(run))
        return self._reader.loader_at(entry, fields)

    def _whole(self, entry: Entry, run: range) -> Batch:
        digest = self._reader.index.chunk_digests.get(entry.offset)
        return replace(self._loader(entry, run, None), known_digest=digest)()


def pickers(run: Run, reader: BatchReader, regions: Sequence[str], picking: Picking) -> list[Picker]:
    """Return one for each pass over the archive: a record comes once for each region, unless those are merged."""
    require_alignments(reader, "only alignments are picked by flags, mapping quality or BED file")
    targets = []
    if picking.bed is not None:
        run.protect(picking.bed)
        targets = [Intervals.of(read_bed(picking.bed, header_of(reader).indices))]
    if not regions:
        return [Picker(reader, picking, targets)]
    rows = parse_regions(reader, regions)
    if not picking.merges_regions:
        return [Picker(reader, picking, [Intervals.of(row[None]), *targets]) for row in rows]
    return [Picker(reader, picking, [Intervals.of(rows) & targets[0] if targets else Intervals.of(rows)])]


def picked_jobs(passes: Sequence[Picker], among: Iterable[Load] | None) -> Iterable[Load]:
    """`among` gives the only records to pick from, in one pass."""
    if among is not None:
        return (partial(passes[0].picked, load) for load in among)
    return passes[0].jobs() if len(passes) == 1 else [job for picker in passes for job in picker.jobs()]


def count_picked(reader: BatchReader, passes: Sequence[Picker], among: Iterable[Load] | None) -> int:
    return sum(
        sum(reader.map(picker.count, picker.loaders(picker.fields) if among is None else among, in_workers=True))
        for picker in passes
    )
