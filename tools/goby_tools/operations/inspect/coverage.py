"""coverage: the table of samtools coverage, from the aligned blocks of each chunk and with no pile-up."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.loads import unchanged
from goby_py.columns.packed import Texts
from goby_py.engine.decoding import BatchReader
from goby_py.engine.loading import Loader
from goby_py.errors import UsageError
from goby_py.kernels.arrays import Bools, Int64s, counts_of, offsets_of, owners_of, ranges, sum_rows
from goby_py.kinds.regions import END
from goby_py.sequences.alignments import ALIGNS, CONSUMES_READ, CONSUMES_REFERENCE, UNMAPPED, spans
from goby_tools import flag_use
from goby_tools.alignments.intervals import PLACE_FIELDS, Intervals, Stretches, merged
from goby_tools.operations.export.picking import Picker, header_of, parse_regions, require_alignments
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run
from goby_tools.view_settings import Picking

_COLUMNS = b"#rname\tstartpos\tendpos\tnumreads\tcovbases\tcoverage\tmeandepth\tmeanbaseq\tmeanmapq\n"
_FIELDS = (*PLACE_FIELDS, "mapping_quality")
_READS, _MAPPING_QUALITY, _PLACED, _DEPTH, _SCORED, _QUALITY = range(_SUMS := 6)
_MISSING_QUALITY = 0xFF
_LEAST_MERGED = 1 << 16


class Limits(NamedTuple):
    least_base_quality: int
    least_length: int
    wanted: int
    """A record must have one of these flag bits, if there are any."""


class _Blocks(NamedTuple):
    """Runs of aligned bases, cut to their windows."""

    records: Int64s
    starts: Int64s
    """On the axis."""
    read_offsets: Int64s
    lengths: Int64s


class _Counter:
    """Measures one window on each sequence. The windows lie on one axis, with a place between each two."""

    def __init__(self, picker: Picker, limits: Limits, starts: Int64s, ends: Int64s, has_qualities: bool) -> None:
        self._picker, self._limits, self._has_qualities = picker, limits, has_qualities
        self._starts, self._ends = starts, ends
        self._axis = offsets_of(np.maximum(ends - starts, 0) + 1)

    def table(self, reader: BatchReader, is_whole: bool) -> tuple[Int64s, Int64s]:
        """Return, by sequence, its sums and the number of its places that are covered."""
        fields = None if is_whole else [*_FIELDS, *["qualities"] * self._has_qualities]
        loads = (partial(_decoded, self._picker, loader) for loader in self._picker.loaders(fields))
        totals, none = np.zeros((len(self._starts), _SUMS), np.int64), np.zeros(0, np.int64)
        held, size, room = [(none, none)], 0, _LEAST_MERGED
        for sequences, sums, covered in reader.map(self._measure, loads, in_workers=True):
            totals[sequences] += sums
            held.append(covered)
            if (size := size + len(covered[0])) > room:
                held = [_union(held)]
                size = len(held[0][0])
                room = 2 * size + _LEAST_MERGED
        starts, ends = _union(held)
        return totals, sum_rows(ends - starts, np.searchsorted(starts, self._axis))

    def _measure(self, batch: Batch) -> tuple[Int64s, Int64s, Stretches]:
        flags, sequences, limits = batch.numbers("flag"), batch.numbers("reference_index"), self._limits
        kept = self._picker.kept(batch) & (sequences >= 0) & (sequences < len(self._starts))
        if limits.wanted:
            kept &= flags & limits.wanted != 0
        if limits.least_length:
            kept &= spans(batch, CONSUMES_READ) >= limits.least_length
        is_placed = kept & (flags & UNMAPPED == 0) & (spans(batch, CONSUMES_REFERENCE) > 0)
        blocks = self._blocks(batch, is_placed)
        scores = _scores(batch) if self._has_qualities else Texts.empty(batch.count)
        if limits.least_base_quality:
            blocks = _good_runs(blocks, scores, limits.least_base_quality)
        firsts, scored = _scored(blocks, scores)
        running = offsets_of(scores.data)
        found, rows = np.unique(np.where(kept, sequences, -1), return_inverse=True)
        sums = np.zeros((_SUMS, len(found)), np.int64)
        for column, where, values in (
            (_READS, rows, 1),
            (_MAPPING_QUALITY, rows, batch.numbers("mapping_quality")),
            (_PLACED, rows, is_placed.astype(np.int64)),
            (_DEPTH, rows[blocks.records], blocks.lengths),
            (_SCORED, rows[blocks.records], scored),
            (_QUALITY, rows[blocks.records], running[firsts + scored] - running[firsts]),
        ):
            np.add.at(sums[column], where, values)
        return found[found >= 0], sums.T[found >= 0], merged(blocks.starts, blocks.starts + blocks.lengths)

    def _blocks(self, batch: Batch, is_placed: Bools) -> _Blocks:
        offsets, kinds, lengths = (
            batch.offsets("cigar"),
            batch.numbers("cigar.kind") & 15,
            batch.numbers("cigar.length"),
        )
        owners = owners_of(counts_of(offsets))
        chosen = np.flatnonzero(ALIGNS[kinds] & is_placed[owners])
        records = owners[chosen]

        def before(consumes: Bools) -> Int64s:
            running = offsets_of(lengths * consumes[kinds])
            return running[chosen] - running[offsets[records]]

        sequences = batch.numbers("reference_index")[records]
        starts = batch.numbers("position")[records] + before(CONSUMES_REFERENCE)
        firsts = np.maximum(starts, self._starts[sequences])
        sizes = np.minimum(starts + lengths[chosen], self._ends[sequences]) - firsts
        on_axis = self._axis[sequences] + firsts - self._starts[sequences]
        return _Blocks(
            *(part[sizes > 0] for part in (records, on_axis, before(CONSUMES_READ) + firsts - starts, sizes))
        )


def _decoded(picker: Picker, loader: Loader) -> Batch:
    """Bases cost the most to decode, and matter only where a record has them and no qualities."""
    batch = loader.as_shown()
    if (
        "qualities" in (loader.fields or ())
        and (picker.kept(batch) & (Texts.of(batch["qualities"]).lengths == 0)).any()
    ):
        return replace(loader, fields=None).as_shown()
    return batch


def _scores(batch: Batch) -> Texts:
    """As in BAM, and so in samtools' mean, bases with no qualities have 255."""
    scores = Texts.of(batch["qualities"])
    if "bases" not in batch:
        return scores
    lengths = np.where(scores.lengths, scores.lengths, Texts.of(batch["bases"]).lengths)
    if np.array_equal(lengths, scores.lengths):
        return scores
    data = np.full(lengths.sum(), _MISSING_QUALITY, np.uint8)
    data[(scores.lengths > 0).repeat(lengths)] = scores.data
    return Texts(offsets_of(lengths), data)


def _scored(blocks: _Blocks, scores: Texts) -> tuple[Int64s, Int64s]:
    """Return where each block's qualities start, and how many it has."""
    ends = scores.bounds[blocks.records + 1]
    firsts = np.minimum(scores.bounds[blocks.records] + blocks.read_offsets, ends)
    return firsts, np.minimum(blocks.lengths, ends - firsts)


def _good_runs(blocks: _Blocks, scores: Texts, least: int) -> _Blocks:
    """Return the blocks, split at each base whose quality is too low."""
    firsts, counts = _scored(blocks, scores)
    low = np.flatnonzero(scores.data < min(least, _MISSING_QUALITY + 1))
    first_low = np.searchsorted(low, firsts)
    cuts = np.searchsorted(low, firsts + counts) - first_low
    at = low[ranges(first_low, cuts)] - firsts.repeat(cuts)
    bounds, owners = offsets_of(cuts), owners_of(cuts + 1)
    starts, ends = np.insert(at + 1, bounds[:-1], 0), np.insert(at, bounds[1:], blocks.lengths)
    parts = blocks.records[owners], blocks.starts[owners] + starts, blocks.read_offsets[owners] + starts, ends - starts
    return _Blocks(*(part[ends > starts] for part in parts))


def _union(parts: Sequence[Stretches]) -> Stretches:
    return merged(*map(np.concatenate, zip(*parts, strict=True)))


def coverage(
    run: Run, path: str, regions: Sequence[str], output: str, with_header: bool, picking: Picking, limits: Limits
) -> None:
    reader = open_records(run, path)
    require_alignments(reader, "only alignments have coverage")
    stated = reader.header.message
    has_qualities = "qualities" not in stated.dropped and not reader.kind.is_linked(stated)
    if not has_qualities:
        cause = "it has no qualities" if "qualities" in stated.dropped else "its qualities need --reads"
        flag_use.refuse("--min-BQ", f"{reader.name}: {cause}")
        logging.getLogger("goby_py").warning("%s: %s, so meanbaseq is 0", reader.name, cause)
    file = run.open_output(output, binary=False)
    run.show_progress("measuring")
    lines = list(_lines(reader, regions, picking, limits, has_qualities))
    file.writelines([_COLUMNS * with_header, *lines])


def _lines(
    reader: BatchReader, regions: Sequence[str], picking: Picking, limits: Limits, has_qualities: bool
) -> Iterator[bytes]:
    sequences, is_whole = header_of(reader).sequences, reader.complete is not unchanged
    lengths = np.array([length for _, length in sequences], np.int64)
    for region in parse_regions(reader, regions) if regions else [None]:
        starts, ends = np.zeros_like(lengths), lengths.copy()
        if region is not None:
            if (index := region[0]) < 0:
                raise UsageError("region *: records with no position cover nothing")
            starts[index], ends[index] = region[1], lengths[index] if region[2] == END else region[2]
        picker = Picker(reader, picking, [] if region is None else [Intervals.of(region[None])])
        totals, covered = _Counter(picker, limits, starts, ends, has_qualities).table(reader, is_whole)
        # samtools lists last the sequences that no record is aligned to.
        for index in np.argsort(totals[:, _PLACED] == 0, kind="stable") if region is None else region[:1]:
            sums, size = totals[index].tolist(), max(int(ends[index] - starts[index]), 1)
            yield b"%s\t%d\t%d\t%d\t%d\t%g\t%g\t%.3g\t%.3g\n" % (
                *(sequences[index][0].rstrip(b"\0"), starts[index] + 1, ends[index], sums[_READS], covered[index]),
                100.0 * covered[index] / size,
                sums[_DEPTH] / size,
                sums[_QUALITY] / max(sums[_SCORED], 1),
                sums[_MAPPING_QUALITY] / max(sums[_READS], 1),
            )
