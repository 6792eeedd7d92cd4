"""Merges the contigs of one bin that share a signature. A read is a contig of one read.

A contig's signature is the k-mer with the least hash near either of its ends. The hash changes with each round.

| Bytes of a record | Hold |
|---|---|
| 4 | a key made from the signature |
| 2, 2 | the length, and where the signature starts. The contig is on the strand that has it. |
| 1 | how many reads it was made of, up to 255 |
| 2 for every 8 bases | the bases |
| the same again, with several reads | the margin of each base in a Boyer-Moore majority vote, up to 3 |
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LOW_BITS, MARGIN, differing, mismatches, word_at
from goby_codecs.orcom.packed import COMPLEMENT, first_bytes, spread, squeezed
from goby_py.columns.packed import Texts
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import (
    choose,
    copy_items,
    load,
    read16,
    read32,
    read64,
    shift_right,
    store,
    write16,
    write32,
    write64,
)
from goby_py.kernels.jit import helper, kernel

LONGEST = 1 << 15
"""A contig of this length is finished. The overlaps that it keeps with its neighbours cost under one percent."""
KEYS = 1 << 32

_LENGTH, _ANCHOR, _READS, _HEADER = 4, 6, 8, 9
_MOST_READS = 255
_MOST_REJECTED = 24
_BASES_PER_MISMATCH = 32
_MIDDLE = LONGEST + MARGIN
_NO_HASH = (1 << 63) - 1


class Round(NamedTuple):
    k: int
    salt: int
    window: int
    """The bases at each end that a signature is taken from."""
    least_reads: int
    least_bases: int
    """Both of a contig that stays, if no other had its signature."""
    is_last: bool


class Merged(NamedTuple):
    records: Bytes
    finished: Bytes
    """The codes of the contigs that go into the consensus."""
    saved: int
    """The bases by which the contigs overlapped."""
    bases: int


class _Laid(NamedTuple):
    """A contig at a byte per base."""

    bases: Bytes
    votes: Bytes


class _Outputs(NamedTuple):
    records: Bytes
    finished: Bytes


def most_bytes(reads: int, bases: int) -> int:
    """Of the records of so many reads."""
    return bases // 4 + (_HEADER + 2) * reads


def from_reads(reads: Texts, first: Round) -> Bytes:
    """`reads` are codes, with margins. Each has at least k bases and fewer than LONGEST."""
    records = np.empty(most_bytes(reads.rows, len(reads.data)), np.uint8)
    return records[: _write_reads(reads, first, records)]


def listed(records: Bytes) -> tuple[Texts, Int64s]:
    """Return the records as strings, and their keys."""
    bounds, keys = np.empty((2, len(records) // _HEADER + 1), np.int64)
    count = _list(records, bounds, keys)
    return Texts(bounds[: count + 1], records), keys[:count]


def merge(records: Bytes, following: Round) -> Merged:
    texts, keys = listed(records)
    # With its start in the low bits, each key is unique, so any sort gives the same order.
    order = np.sort(keys << 31 | texts.bounds[:-1])
    out = _Outputs(np.empty(2 * len(records), np.uint8), np.empty(4 * len(records), np.uint8))
    contig, other = (_Laid(*np.zeros((2, 2 * _MIDDLE), np.uint8)) for _ in range(2))
    totals = np.zeros(4, np.int64)
    _merge_all(records, order, following, contig, other, out, totals)
    written, finished, saved, bases = totals.tolist()
    return Merged(out.records[:written], out.finished[:finished].copy(), saved, bases)


@helper
def _plane_bytes(length: int) -> int:
    return (length + 7 >> 3) * 2


@kernel
def _list(records: Bytes, bounds: Int64s, keys: Int64s) -> int:
    at = count = 0
    while at < len(records):
        bounds[count], keys[count] = at, read32(records, at)
        at += _HEADER + _plane_bytes(read16(records, at + _LENGTH)) * (1 + (load(records, at + _READS) > 1))
        count += 1
    bounds[count] = at
    return count


@helper
def _least_hash(bases: Bytes, start: int, end: int, own: Round, least: int) -> int:
    """Return the least of `least` and the k-mers' hashes. The low 17 bits say where a k-mer ends, and its strand."""
    forward = backward = 0
    mask, top, salt = (1 << 2 * own.k) - 1, 2 * own.k - 2, (own.salt + 1) * HASH_MULTIPLIER
    for at in range(start, end):
        base = load(bases, at)
        forward, backward = (forward << 2 | base) & mask, backward >> 2 | (3 - base) << top
        hashed = shift_right((min(forward, backward) ^ salt) * HASH_MULTIPLIER, 18) << 17
        hashed |= (at & 0xFFFF) << 1 | (backward < forward)
        least = min(least, choose(at >= start + own.k - 1, hashed, _NO_HASH))
    return least


@helper
def _write(contig: _Laid, start: int, end: int, reads: int, own: Round, out: Bytes, to: int) -> int:
    """Return where the record ends."""
    least, length, has_middle = _NO_HASH, end - start, end - start > 2 * own.window
    for side in range(1 + has_middle):
        low = end - own.window if side else start
        least = _least_hash(contig.bases, low, low + own.window if has_middle else end, own, least)
    last, is_reverse = (least >> 1) - start & 0xFFFF, least & 1
    write32(out, to, shift_right((least >> 17) * HASH_MULTIPLIER, 32))
    write16(out, to + _LENGTH, length)
    write16(out, to + _ANCHOR, length - 1 - last if is_reverse else last + 1 - own.k)
    store(out, to + _READS, min(reads, _MOST_READS))
    place, to = -end if is_reverse else start, to + _HEADER
    for plane in range(1 + (reads > 1)):
        values, undone = (contig.votes, COMPLEMENT * is_reverse) if plane else (contig.bases, 0)
        for step in range(0, length, 8):
            write16(out, to, squeezed(word_at(values, place + step) ^ undone))
            to += 2
    return to


@kernel
def _write_reads(reads: Texts, first: Round, out: Bytes) -> int:
    to = 0
    for row in range(len(reads.bounds) - 1):
        to = _write(
            _Laid(reads.data, reads.data), load(reads.bounds, row), load(reads.bounds, row + 1), 1, first, out, to
        )
    return to


@helper
def _lay(records: Bytes, at: int, contig: _Laid) -> tuple[int, int]:
    """Unpack a record with its signature at the middle. Return where it starts and ends."""
    start, length = _MIDDLE - read16(records, at + _ANCHOR), read16(records, at + _LENGTH)
    size, has_votes = _plane_bytes(length), load(records, at + _READS) > 1
    for step in range(0, size, 2):
        write64(contig.bases, start + 4 * step, spread(read16(records, at + _HEADER + step)))
        votes = spread(read16(records, at + _HEADER + size + step)) if has_votes else LOW_BITS
        write64(contig.votes, start + 4 * step, votes)
    return start, start + length


@helper
def _vote(contig: _Laid, other: _Laid, start: int, end: int) -> None:
    """Eight places vote at once, each in its own byte of a word."""
    for at in range(start, end, 8):
        within, held, own = first_bytes(end - at), read64(contig.votes, at), read64(contig.bases, at)
        given, theirs = read64(other.votes, at) & within, read64(other.bases, at)
        against = (differing(own, theirs) & within) * 255
        # Four is added to each byte, so that none borrows.
        balance = held + 4 * LOW_BITS - given
        loses = (~balance >> 2 & LOW_BITS) * 255 & against
        margins = (balance & ~loses | (given + 4 * LOW_BITS - held) & loses) & COMPLEMENT
        sums = held + given
        sums = (sums | (sums >> 2 & LOW_BITS) * 3) & COMPLEMENT
        write64(contig.votes, at, margins & against | sums & ~against)
        write64(contig.bases, at, own ^ (own ^ theirs) & loses)


@helper
def _absorb(contig: _Laid, start: int, end: int, other: _Laid, low: int, high: int) -> None:
    _vote(contig, other, max(start, low), min(end, high))
    for side in range(2):
        at, count = (end, high - end) if side else (low, start - low)
        if count > 0:
            copy_items(contig.bases, at, other.bases, at, count)
            copy_items(contig.votes, at, other.votes, at, count)


@kernel
def _merge_all(
    records: Bytes, order: Int64s, following: Round, contig: _Laid, other: _Laid, out: _Outputs, totals: Int64s
) -> None:
    """An item of `order` is a key and a record's start. It is made negative once the record is used."""
    written = finished = saved = bases = 0
    before = -1
    for first in range(len(order)):
        if load(order, first) < 0:
            continue
        key, at = load(order, first) >> 31, load(order, first) & (1 << 31) - 1
        start, end = _lay(records, at, contig)
        reads, rejected, row = load(records, at + _READS), 0, first + 1
        while (
            row < len(order) and rejected < _MOST_REJECTED and (load(order, row) < 0 or load(order, row) >> 31 == key)
        ):
            if load(order, row) >= 0:
                at = load(order, row) & (1 << 31) - 1
                low, high = _lay(records, at, other)
                left, overlap = max(start, low), min(end, high) - max(start, low)
                allowed = (overlap + following.k // 2) // _BASES_PER_MISMATCH
                if mismatches(contig.bases, left, other.bases, left, overlap, allowed) <= allowed:
                    _absorb(contig, start, end, other, low, high)
                    start, end, saved = min(start, low), max(end, high), saved + overlap
                    reads += load(records, at + _READS)
                    store(order, row, -1)
                else:
                    rejected += 1
            row += 1
        # The signature of a repeat crowds out a contig's true partners, so it gets another round.
        is_crowded, before = not following.is_last and (rejected > 0 or key == before), key
        if (reads < following.least_reads or end - start < following.least_bases) and not is_crowded:
            continue
        bases += end - start
        if following.is_last or end - start >= LONGEST:
            copy_items(out.finished, finished, contig.bases, start, end - start)
            finished += end - start
        else:
            written = _write(contig, start, end, reads, following, out.records, written)
    totals[0], totals[1], totals[2], totals[3] = written, finished, saved, bases
