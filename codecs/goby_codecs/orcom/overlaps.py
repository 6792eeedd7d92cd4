"""The ORCOM paper's coding of a bin: each read against the best of the few hundred before it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import CODES, LETTERS, LOW_BITS
from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.models.base import TextModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.sources import Extended, Sources
from goby_codecs.orcom.signatures import bin_order, other_strand, sign
from goby_codecs.planning.byte_search import DeferredBytes
from goby_codecs.planning.effort import Effort
from goby_codecs.planning.number_search import DeferredNumbers
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counting
from goby_py.kernels.intrinsics import copy_items, count_ones, load, read64, shift_right, store
from goby_py.kernels.jit import helper, kernel

LONGEST_SIGNATURE = 14

# A read's flag says how it relates to the read that it is coded against.
COPY = 0
"""It is identical to the read just before it."""
HARD = 1
"""No read in the window is close enough, so its letters are stored."""
EXACT = 2
"""The overlap has no mismatch."""
LAST_DIFFERS = 3
"""The only mismatch is at the last base of the other read."""
OTHER = 4

# The streams of bytes. Numbers 0 to 3 hold the letters that replace A, C, G and T.
_NEW_LETTERS = 4
_HARD_READS = 5
_BYTE_STREAMS = 6
_RUNS = _BYTE_STREAMS
_LOW_SEVEN = 0x7F * LOW_BITS


class Parameters(NamedTuple):
    """The defaults are the paper's."""

    signature: int = 8
    skip: int = 12
    window: int = 512
    mismatch_cost: int = 2
    insert_cost: int = 1
    max_distance: int = 50
    """In percent of the read's length."""


class Matches(NamedTuple):
    """By read, in the order of the bins."""

    flags: Int64s
    backs: Int64s
    """How many reads lie between this one and the one that it is coded against."""
    places: Int64s
    """Of the signature. The shift between two reads is the difference of these."""
    signatures: Int64s


class Streams(NamedTuple):
    letters: Bytes
    runs: Int64s
    """For each mismatch, one more than the matching bases before it; then a zero."""
    cursors: Int64s
    """By stream of bytes, then for the runs: the next place."""
    ends: Int64s


@dataclass(frozen=True)
class Overlaps(TextModel, id=23):
    parameters: Parameters
    effort: Effort

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        signed = sign(texts, self.parameters.signature, self.parameters.skip)
        order = bin_order(signed)
        reads = take(signed.reads, order)
        flags, backs = np.zeros((2, reads.rows), np.int64)
        matches = Matches(flags, backs, signed.places[order], signed.signatures[order])
        _choose(Texts(reads.bounds, np.append(reads.data, np.zeros(8, np.uint8))), self.parameters, matches)
        size = len(reads.data)
        starts = np.append(np.arange(_BYTE_STREAMS) * size, 0)
        streams = Streams(
            np.empty(_BYTE_STREAMS * size, np.uint8),
            np.empty(size + reads.rows, np.int64),
            starts.copy(),
            starts + size + reads.rows,
        )
        _walk(False, reads, self.parameters.signature, matches, streams)

        numbers = DeferredNumbers(self.effort)
        hard, matched = np.flatnonzero(matches.flags == HARD), np.flatnonzero(matches.flags >= EXACT)
        sink.number(self.parameters.signature)
        for values in (order - counting(reads.rows), signed.flips[order], reads.lengths, matches.flags):
            write_numbers(sink, numbers, values)
        write_numbers(sink, numbers, np.diff(matches.signatures[hard], prepend=0))
        write_numbers(sink, numbers, matches.places[hard])
        known = [matches.flags[matched], matches.backs[matched]]
        write_numbers(sink, numbers, known[1], Extended(Sources(len(matched)), known[:1], [0]))
        shifts = matches.places[matched - 1 - known[1]] - matches.places[matched]
        write_numbers(sink, numbers, shifts, Extended(Sources(len(matched)), known, [0, 1]))
        sink.number(int(streams.cursors[_RUNS]))
        write_numbers(sink, numbers, streams.runs[: streams.cursors[_RUNS]])
        for start, end in zip(starts[:_BYTE_STREAMS], streams.cursors, strict=False):
            sink.number(int(end - start))
            write_bytes(sink, DeferredBytes(self.effort), Texts.single(streams.letters[start:end]), Sources(1))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        rows, length = sources.rows, cursor.number(LONGEST_SIGNATURE, "a signature's length")
        moves, flips, lengths, flags = (read_numbers(cursor, Sources(rows)) for _ in range(4))
        matches = Matches(check_range(flags, OTHER, "a flag"), *np.zeros((3, rows), np.int64))
        hard, matched = np.flatnonzero(flags == HARD), np.flatnonzero(flags >= EXACT)
        matches.signatures[hard] = read_numbers(cursor, Sources(len(hard))).cumsum()
        matches.places[hard] = read_numbers(cursor, Sources(len(hard)))
        known = [flags[matched]]
        known.append(read_numbers(cursor, Extended(Sources(len(matched)), known[:1], [0])))
        matches.backs[matched] = known[1]
        matches.places[matched] = read_numbers(cursor, Extended(Sources(len(matched)), known, [0, 1]))
        bounds = checked_offsets(lengths, limits.CHUNK_BYTES, "a read's length")
        size = int(bounds[-1])
        runs = read_numbers(cursor, Sources(cursor.number(size + rows, "a number of runs")))
        parts = [
            read_bytes(cursor, np.array([0, cursor.number(size, "a number of letters")]), Sources(1))
            for _ in range(_BYTE_STREAMS)
        ]
        sizes = np.array([len(part) for part in parts])
        streams = Streams(
            np.concatenate(parts), runs, np.append(sizes.cumsum() - sizes, 0), np.append(sizes.cumsum(), len(runs))
        )
        reads = Texts(bounds, np.empty(size, np.uint8))
        if not _walk(True, reads, length, matches, streams) or (streams.cursors != streams.ends).any():
            raise DamagedArchiveError("the overlaps of the reads do not fit together", "coded-data")
        places = np.full(rows, -1)
        places[check_range(moves + counting(rows), rows - 1, "a read's place")] = counting(rows)
        return take(other_strand(reads, flips), check_range(places, rows - 1, "a read's place"))


@helper
def _count_mismatches(data: Bytes, left: int, right: int, length: int, most: int) -> int:
    count = done = 0
    while done < length and count <= most:
        bits = (read64(data, left + done) ^ read64(data, right + done)) & shift_right(-1, 8 * max(done + 8 - length, 0))
        count, done = count + count_ones((bits | (bits & _LOW_SEVEN) + _LOW_SEVEN) & ~_LOW_SEVEN), done + 8
    return count


@kernel
def _choose(reads: Texts, parameters: Parameters, matches: Matches) -> None:
    """`reads.data` has eight spare bytes. Reads with no signature are lined up at their starts."""
    for row in range(len(matches.flags)):
        start, size, place = (
            load(reads.bounds, row),
            load(reads.bounds, row + 1) - load(reads.bounds, row),
            load(matches.places, row),
        )
        least, flag = size * parameters.max_distance // 100 + 1, HARD
        for other in range(row - 1, max(row - parameters.window, 0) - 1, -1):
            if load(matches.signatures, other) != load(matches.signatures, row) or least == 0:
                break
            shift, other_size = (
                load(matches.places, other) - place,
                load(reads.bounds, other + 1) - load(reads.bounds, other),
            )
            first, last = max(-shift, 0), min(size, other_size - shift)
            cost = (size - (last - first)) * parameters.insert_cost
            if cost < least:
                there = load(reads.bounds, other) + shift
                count = _count_mismatches(
                    reads.data, start + first, there + first, last - first, (least - cost) // parameters.mismatch_cost
                )
                if cost + count * parameters.mismatch_cost < least:
                    least, flag = cost + count * parameters.mismatch_cost, EXACT if count == 0 else OTHER
                    if (
                        count == 1
                        and last == other_size - shift
                        and load(reads.data, start + last - 1) != load(reads.data, there + last - 1)
                    ):
                        flag = LAST_DIFFERS
                    elif count == 0 and other == row - 1 and shift == 0 and other_size == size:
                        flag = COPY
                    store(matches.backs, row, row - 1 - other)
        store(matches.flags, row, flag)


@helper
def _letters(decoding: bool, data: Bytes, at: int, count: int, streams: Streams, stream: int) -> bool:
    """Move letters between a read and a stream. Return whether the stream had them."""
    cursor = load(streams.cursors, stream)
    if count > load(streams.ends, stream) - cursor:
        return False
    if decoding:
        copy_items(data, at, streams.letters, cursor, count)
    else:
        copy_items(streams.letters, cursor, data, at, count)
    store(streams.cursors, stream, cursor + count)
    return True


@helper
def _mismatches(
    decoding: bool, data: Bytes, at: int, end: int, distance: int, signature: tuple[int, int], streams: Streams
) -> bool:
    """Code the runs of matches, which pass over the signature, and the letter after each."""
    while True:
        cursor, run = load(streams.cursors, _RUNS), 0
        if cursor == load(streams.ends, _RUNS):
            return False
        wanted = load(streams.runs, cursor) - 1 if decoding else -1
        while at < end and (
            signature[0] <= at < signature[1] or (run != wanted and load(data, at) == load(data, at - distance))
        ):
            at, run = at + 1, run + (not signature[0] <= at < signature[1])
        store(streams.cursors, _RUNS, cursor + 1)
        if not decoding:
            store(streams.runs, cursor, 0 if at == end else run + 1)
        if at == end:
            return True
        if not _letters(decoding, data, at, 1, streams, load(CODES, load(data, at - distance))):
            return False
        at += 1


@kernel
def _walk(decoding: bool, reads: Texts, length: int, matches: Matches, streams: Streams) -> bool:
    """When decoding, `matches.places` comes in with the shift of each matched read. Return whether all fitted."""
    data = reads.data
    for row in range(len(matches.flags)):
        start, end, flag = load(reads.bounds, row), load(reads.bounds, row + 1), load(matches.flags, row)
        other = row - 1 - load(matches.backs, row)
        if flag != HARD:
            if not 0 <= other < row:
                return False
            if decoding:
                store(matches.places, row, load(matches.places, other) - load(matches.places, row))
                store(matches.signatures, row, load(matches.signatures, other))
        place, signature = load(matches.places, row), load(matches.signatures, row)
        size = 0 if signature >> 2 * length else length
        if not 0 <= place <= end - start - size:
            return False
        if flag == HARD:
            for step in range(size if decoding else 0):
                store(data, start + place + step, load(LETTERS, signature >> 2 * (length - 1 - step) & 3))
            fits = _letters(decoding, data, start, place, streams, _HARD_READS)
            if not (
                fits
                and _letters(decoding, data, start + place + size, end - start - place - size, streams, _HARD_READS)
            ):
                return False
            continue
        distance = start + place - load(reads.bounds, other) - load(matches.places, other)
        first, last = (
            max(start, load(reads.bounds, other) + distance),
            min(end, load(reads.bounds, other + 1) + distance),
        )
        if decoding:
            copy_items(data, first, data, first - distance, last - first)
        fits = _letters(decoding, data, start, first - start, streams, _NEW_LETTERS)
        fits = fits and _letters(decoding, data, last, end - last, streams, _NEW_LETTERS)
        if flag == LAST_DIFFERS:
            fits = (
                fits
                and last > first
                and _letters(decoding, data, last - 1, 1, streams, load(CODES, load(data, last - 1 - distance)))
            )
        elif flag == OTHER:
            fits = fits and _mismatches(
                decoding, data, first, last, distance, (start + place, start + place + size), streams
            )
        if not fits:
            return False
    return True
