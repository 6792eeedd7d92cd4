"""An index of the consensus by its seeds: the few k-mers whose hash is low, and so the same ones as in any read.

A slot has five bytes: a spot, and above it a few bits of the seed's key. A spot is one more than twice the place where
a seed ends, plus its strand. Zero is an empty slot. A seed that occurs several times keeps one spot, chosen by hash,
so that a read's seeds lead to different copies of a repeat.

The table is in parts, by hash. If they do not fit in memory together, the reads' seeds wait on disk, and each part is
built in turn to answer those that are its own.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.orcom.packed import PackedBases
from goby_codecs.orcom.temporary import Bins, by_bin, read_block
from goby_py.columns.packed import Texts
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.engine.spool import Spool, SpooledArray
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, prefetch, read32, shift_right, store, write32
from goby_py.kernels.jit import helper, kernel
from goby_py.parallel.jobs import Job
from goby_py.plugins.codec import Resources

SEED_BYTES = 5
_BITS = 8 * SEED_BYTES
_CHECK_BITS = 10
_FULL_PERCENT = 70
_MOST_PROBES = 32
_LOOK_AHEAD = 16
_SLICE = 1 << 20
_PART_BYTES, _USUAL_PARTS = 1 << 20, 256
_PARTS_IN_MEMORY = 16


class Sampling(NamedTuple):
    k: int
    spacing: int
    """One k-mer in this many is a seed."""


class Seeds(NamedTuple):
    """In the order of their parts."""

    keys: Bytes
    starts: Int64s
    """Of each part's seeds."""
    order: Int64s
    """For each, its number in `spots`."""
    spots: Int64s
    """In the order of the text."""


Answering = Callable[[Seeds], Bytes]
"""Gives the consensus's spot for each seed, or zero, in five bytes."""


def table_bytes(bases: int, sampling: Sampling) -> int:
    return SEED_BYTES * (bases // sampling.spacing * 100 // _FULL_PERCENT + 1)


class SeedIndex:
    def __init__(self, bases: PackedBases, sampling: Sampling, room: int, resources: Resources) -> None:
        """`room` is the memory that the table may take."""
        self._sampling, self._resources = sampling, resources
        size = table_bytes(len(bases), sampling)
        self.fits = size <= room
        self._parts = min(size // _PART_BYTES + 1, _USUAL_PARTS)
        if not self.fits:
            self._parts = size * _PARTS_IN_MEMORY // max(resources.memory, _PART_BYTES) + 1
        self._slots = size // SEED_BYTES // self._parts + 1
        self._spot_bits = max((2 * len(bases) + 2).bit_length(), _BITS - _CHECK_BITS)
        self._entries = Bins(self._parts, resources)
        run = resources.pipeline.run
        for dealt in run(partial(self._entries_of, bases, start) for start in range(0, len(bases), _SLICE)):
            self._entries.add(*dealt)
        self._tables = list(run(partial(self._table, part) for part in range(self._parts))) if self.fits else []

    def seeds(self, reads: Texts) -> Seeds:
        """`reads` are codes."""
        hashes, spots = np.empty((2, len(reads.data) + 1), np.int64)
        count = _find_seeds(reads, self._sampling, hashes, spots)
        hashes, spots = hashes[:count], spots[:count].copy()
        order, starts = by_bin((hashes >> _BITS) * self._parts >> 63 - _BITS, self._parts)
        return Seeds(_narrowed(hashes[order]).reshape(-1), starts, order, spots)

    def answerers(self, jobs: Sequence[Job[Texts]], ahead: int) -> Iterator[Answering]:
        """Yield what answers the seeds of each job's reads."""
        if self.fits:
            yield from [self._answer] * len(jobs)
            return
        run, spool = self._resources.pipeline.run, Spool(self._resources.tmp_dir)
        asked = list(run((partial(self._ask, job, spool) for job in jobs), ahead))
        for _ in run((partial(self._answer_part, part, asked) for part in range(self._parts)), _PARTS_IN_MEMORY // 2):
            pass
        yield from (partial(_answered, keys) for keys, _ in asked)

    def _entries_of(self, bases: PackedBases, start: int) -> tuple[Bytes, Int64s]:
        seeds = self.seeds(Texts.single(bases.between(start, min(start + _SLICE + self._sampling.k - 1, len(bases)))))
        entries = np.hstack([seeds.keys.reshape(-1, SEED_BYTES), _narrowed(seeds.spots[seeds.order] + 2 * start)])
        return entries.reshape(-1), 2 * SEED_BYTES * seeds.starts

    def _table(self, part: int) -> Bytes:
        table = np.zeros(SEED_BYTES * (self._slots + _MOST_PROBES), np.uint8)
        for block in self._entries.blocks(part, keeps=not self.fits):
            _insert(table, self._spot_bits, read_block(block, keeps=not self.fits))
        return table

    def _answer(self, seeds: Seeds) -> Bytes:
        bounds = (SEED_BYTES * seeds.starts).tolist()
        for part, table in enumerate(self._tables):
            _look_up(table, self._spot_bits, seeds.keys[bounds[part] : bounds[part + 1]])
        return seeds.keys

    def _ask(self, job: Job[Texts], spool: Spool) -> tuple[SpooledArray, Int64s]:
        seeds = self.seeds(job())
        keys = spool.put_array(seeds.keys)
        return keys, keys.start + SEED_BYTES * seeds.starts

    def _answer_part(self, part: int, asked: list[tuple[SpooledArray, Int64s]]) -> None:
        table = self._table(part)
        for keys, bounds in asked:
            start, end = bounds[part : part + 2].tolist()
            if start < end:
                _look_up(table, self._spot_bits, keys.spool.mapped(start, end))


def _answered(answers: SpooledArray, _: Seeds) -> Bytes:
    return read_block(answers)


def _narrowed(numbers: Int64s) -> Bytes:
    return np.ascontiguousarray(numbers.view(np.uint8).reshape(-1, 8)[:, :SEED_BYTES])


@helper
def read40(data: Bytes, item: int) -> int:
    return read32(data, SEED_BYTES * item) | load(data, SEED_BYTES * item + 4) << 32


@helper
def _write40(data: Bytes, item: int, value: int) -> None:
    write32(data, SEED_BYTES * item, value)
    store(data, SEED_BYTES * item + 4, value >> 32)


@kernel
def _find_seeds(reads: Texts, sampling: Sampling, hashes: Int64s, spots: Int64s) -> int:
    mask, top, bound, count = (1 << 2 * sampling.k) - 1, 2 * sampling.k - 2, (1 << 32) // sampling.spacing, 0
    for row in range(len(reads.bounds) - 1):
        forward = backward = 0
        start = load(reads.bounds, row)
        for at in range(start, load(reads.bounds, row + 1)):
            base = load(reads.data, at)
            forward, backward = (forward << 2 | base) & mask, backward >> 2 | (3 - base) << top
            hashed = min(forward, backward) * HASH_MULTIPLIER
            store(hashes, count, hashed)
            store(spots, count, 2 * at + 1 + (backward < forward))
            count += (shift_right(hashed, 32) < bound) & (at >= start + sampling.k - 1)
    for seed in range(count):
        hashed = (load(hashes, seed) ^ shift_right(load(hashes, seed), 29)) * HASH_MULTIPLIER
        store(hashes, seed, shift_right(hashed ^ shift_right(hashed, 32), 1))
    return count


@helper
def _home(table: Bytes, key: int) -> int:
    return (key >> _CHECK_BITS) * (len(table) // SEED_BYTES - _MOST_PROBES) >> _BITS - _CHECK_BITS


@helper
def _find(table: Bytes, spot_bits: int, key: int) -> tuple[int, int, int]:
    """Return the key's slot, or -1 if there is no room for it; the key's check; and the spot that is there."""
    home, check = _home(table, key), key & (1 << _BITS - spot_bits) - 1
    for slot in range(home, home + _MOST_PROBES):
        held = read40(table, slot)
        if held == 0 or held >> spot_bits == check:
            return slot, check, held & (1 << spot_bits) - 1
    return -1, check, 0


@kernel
def _insert(table: Bytes, spot_bits: int, entries: Bytes) -> None:
    count = len(entries) // (2 * SEED_BYTES)
    for entry in range(count):
        prefetch(table, SEED_BYTES * _home(table, read40(entries, 2 * min(entry + _LOOK_AHEAD, count - 1))))
        key, spot = read40(entries, 2 * entry), read40(entries, 2 * entry + 1)
        slot, check, held = _find(table, spot_bits, key)
        if slot >= 0 and (held == 0 or (spot ^ key) * HASH_MULTIPLIER < (held ^ key) * HASH_MULTIPLIER):
            _write40(table, slot, check << spot_bits | spot)


@kernel
def _look_up(table: Bytes, spot_bits: int, keys: Bytes) -> None:
    """Each key is replaced by its answer."""
    count = len(keys) // SEED_BYTES
    for seed in range(count):
        prefetch(table, SEED_BYTES * _home(table, read40(keys, min(seed + _LOOK_AHEAD, count - 1))))
        _write40(keys, seed, _find(table, spot_bits, read40(keys, seed))[2])
