"""Grows contigs from reads. From a seed read, it takes each unused read that starts within the contig and agrees."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LOW_BITS, MARGIN, differing, mismatches, word_at
from goby_codecs.dna.kmers import kmer_hash
from goby_py.kernels.arrays import Bytes, Int32s, Int64s
from goby_py.kernels.intrinsics import load, prefetch, read64, shift_right, store, write64
from goby_py.kernels.jit import helper, kernel

# A read is found by its first or its second k-mer, on either strand. Entry zero ends a chain.
_ENTRIES_PER_READ = 4
BYTES_PER_READ = 64
# Empirical, and not part of the format: looser limits join more reads, but take longer and admit more errors.
_MOST_REJECTED = 24
_BASES_PER_MISMATCH = 32
_LOOK_AHEAD = 8
_STAGE = 3
_MOST_COUNT = 127


class Pool(NamedTuple):
    text: Bytes
    bounds: Int64s
    """Of the reads in the text. Each is at least two k-mers long."""
    k: int


class Lookup(NamedTuple):
    heads: Int32s
    links: Int32s
    used: Bytes


class Contigs(NamedTuple):
    """A Boyer-Moore majority vote at each place: the candidate base and its count."""

    bases: Bytes
    counts: Bytes


def assemble(pool: Pool, least_reads: int) -> Bytes:
    """Return the contigs of at least `least_reads` reads, end to end."""
    entries = _ENTRIES_PER_READ * len(pool.bounds)
    lookup = Lookup(
        np.zeros(1 << entries.bit_length(), np.int32), np.empty(entries, np.int32), np.zeros(len(pool.bounds), np.uint8)
    )
    _index_reads(pool, lookup)
    contigs = Contigs(*np.zeros((2, int(pool.bounds[-1]) + 2 * MARGIN), np.uint8))
    return contigs.bases[: _grow_all(pool, lookup, contigs, least_reads)]


@helper
def _read_of(pool: Pool, entry: int) -> tuple[int, int]:
    """Return the place of an entry's read, on its strand, and its length."""
    start, end = load(pool.bounds, (entry >> 2) - 1), load(pool.bounds, entry >> 2)
    return -end if entry & 1 else start, end - start


@helper
def _head(pool: Pool, lookup: Lookup, text: Bytes, place: int, second: int) -> int:
    return (kmer_hash(text, place + second * pool.k, pool.k) ^ second) & (len(lookup.heads) - 1)


@kernel
def _index_reads(pool: Pool, lookup: Lookup) -> None:
    for entry in range(len(lookup.links) - 1, _ENTRIES_PER_READ - 1, -1):
        ahead = max(entry - 2 * _LOOK_AHEAD, _ENTRIES_PER_READ)
        prefetch(lookup.heads, _head(pool, lookup, pool.text, _read_of(pool, ahead)[0], ahead >> 1 & 1))
        head = _head(pool, lookup, pool.text, _read_of(pool, entry)[0], entry >> 1 & 1)
        store(lookup.links, entry, load(lookup.heads, head))
        store(lookup.heads, head, entry)


@helper
def _vote(pool: Pool, contigs: Contigs, entry: int, at: int, end: int) -> int:
    """Return the contig's new end."""
    place, length = _read_of(pool, entry)
    for step in range(end - at, length):
        store(contigs.counts, at + step, 0)
    # Eight places vote at once, each in its own byte of a word.
    for step in range(0, length, 8):
        own, within = word_at(pool.text, place + step), shift_right(LOW_BITS, 8 * max(step + 8 - length, 0))
        candidates, counts = read64(contigs.bases, at + step), read64(contigs.counts, at + step)
        is_open = ~(counts + _MOST_COUNT * LOW_BITS) >> 7 & within
        candidates ^= (candidates ^ own) & is_open * 255
        counts += within - 2 * (differing(candidates, own) & within)
        write64(contigs.bases, at + step, candidates)
        write64(contigs.counts, at + step, counts - (counts >> 7 & LOW_BITS))
    return max(end, at + length)


@helper
def _fetch_ahead(pool: Pool, lookup: Lookup, bases: Bytes, at: int, second: int) -> None:
    """Prefetch in three stages, `_STAGE` places apart: the hash head, the entry that it names, and that read."""
    prefetch(lookup.heads, _head(pool, lookup, bases, at + 3 * _STAGE, second))
    entry = load(lookup.heads, _head(pool, lookup, bases, at + 2 * _STAGE, second))
    prefetch(lookup.links, entry)
    prefetch(lookup.used, entry >> 2)
    prefetch(pool.bounds, (entry >> 2) - 1)
    entry = load(lookup.heads, _head(pool, lookup, bases, at + _STAGE, second))
    if entry:
        place, length = _read_of(pool, entry)
        for step in range(0, length if not load(lookup.used, entry >> 2) else 0, 48):
            prefetch(pool.text, place + step if place >= 0 else ~(place + step))
        following = load(lookup.links, entry)
        prefetch(lookup.links, following)
        prefetch(pool.bounds, (following >> 2) - 1)


@helper
def _extend(pool: Pool, lookup: Lookup, contigs: Contigs, at: int, end: int) -> tuple[int, int]:
    """Take the reads that start from `at` on. Return the contig's new end, and how many they were."""
    taken = 0
    while at + pool.k + pool.k // 4 <= end:
        for second in range(1 + (at + 2 * pool.k <= end)):
            _fetch_ahead(pool, lookup, contigs.bases, at, second)
            head, before, rejected = _head(pool, lookup, contigs.bases, at, second), 0, 0
            entry = load(lookup.heads, head)
            while entry and rejected < _MOST_REJECTED:
                if not load(lookup.used, entry >> 2):
                    place, length = _read_of(pool, entry)
                    overlap = min(length, end - at)
                    allowed = (overlap + pool.k // 2) // _BASES_PER_MISMATCH
                    if mismatches(pool.text, place, contigs.bases, at, overlap, allowed) <= allowed:
                        store(lookup.used, entry >> 2, 1)
                        end, taken = _vote(pool, contigs, entry, at, end), taken + 1
                if not load(lookup.used, entry >> 2):
                    before, rejected = entry, rejected + 1
                elif before:
                    store(lookup.links, before, load(lookup.links, entry))
                else:
                    store(lookup.heads, head, load(lookup.links, entry))
                entry = load(lookup.links, entry)
        at += 1
    return end, taken


@kernel
def _grow_all(pool: Pool, lookup: Lookup, contigs: Contigs, least_reads: int) -> int:
    start = 0
    for read in range(1, len(lookup.used)):
        if load(lookup.used, read):
            continue
        store(lookup.used, read, 1)
        end = _vote(pool, contigs, _ENTRIES_PER_READ * read, start, start)
        seed, reads = end - start, 1
        for side in range(2):
            end, taken = _extend(pool, lookup, contigs, end - seed, end)
            reads += taken
            for step in range((end - start + 1) >> 1 if side == 0 else 0):
                left, right = start + step, end - 1 - step
                contigs.bases[left], contigs.bases[right] = (
                    3 - load(contigs.bases, right),
                    3 - load(contigs.bases, left),
                )
                contigs.counts[left], contigs.counts[right] = load(contigs.counts, right), load(contigs.counts, left)
        if reads >= least_reads:
            start = end
    return start
