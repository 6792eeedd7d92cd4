"""The consensus that a file's reads are placed on: built from them in stages, within a bound on memory.

Each stage makes contigs of the reads that are still hard, and then places the reads that do not yet fit well.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from goby_codecs.dna.codes import MARGIN, pack, translate
from goby_codecs.dna.sketch import sketch
from goby_codecs.orcom import merging, placing
from goby_codecs.orcom.assembly import BYTES_PER_READ, Pool, assemble
from goby_codecs.orcom.packed import PackedBases
from goby_codecs.orcom.rounds import Least, Rounds
from goby_codecs.orcom.seeds import SEED_BYTES, Answering, Sampling, SeedIndex, table_bytes
from goby_codecs.orcom.streams import PIECE_BASES
from goby_codecs.orcom.temporary import AS_BASES, SmallSpool, release, require_room
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.engine.shelf import SHARE_OF_MEMORY, Shelf
from goby_py.engine.spool import SpooledArray
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, offsets_of
from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import PARTS_PER_THREAD
from goby_py.plugins.codec import Resources

LONGEST_READ = 1000

# Contigs of many reads are built first. Reads with errors can then be placed on them, and form no small contigs.
_MANY_READS, _FEW_READS = Least(8), Least(2)
_LONG = 4
"""Before those, bins give contigs of so many reads' lengths: reads whose signature has an error make shorter ones."""
_MOST_POOL = 320 << 20
"""Reads that fit in memory are assembled there, on one core. More than this go through bins, on all cores."""
_SKETCH_BITS, _BETWEEN_READS = 16, ord("N")
_DEEP_PERCENT = 80
"""A pool in which so many k-mers repeat covers its genome about eight times."""
_SEEDS_PER_READ, _LEAST_SPACING, _MOST_SPACING = 10, 2, 12
_DENSE_SEEDS = 1 << 21
_GOOD_MISMATCHES = 1
"""A read with more is poorly placed, and each stage tries it again."""
_BASES_PER_MISMATCH = 8
"""A read with more counts as hard, even if it has a place."""
_SMALL_CONSENSUS = 1 << 25
_COPIES_OF_CHUNK = 8
_MOST_SHARES = 4
"""However little the disk may take, it takes the bins or the seeds of one read in this many at a time."""


def fits_in_pool(reads: int, bases: int, resources: Resources) -> bool:
    return bases + BYTES_PER_READ * reads <= min(resources.memory // 3, _MOST_POOL)


class Reads:
    """One chunk's reads, followed by their mates, and how they fit so far."""

    def __init__(self, load: Job[Texts], lengths: Int64s) -> None:
        self._load = load
        self._fits: SpooledArray | None = None
        self.count, self.bases = int(np.count_nonzero(lengths)), int(lengths.sum())
        self.hard = self.poor = self.count, self.bases
        """How many reads, and how many bases."""

    def places(self, lengths: Int64s) -> Int64s:
        return placing.places_of(self.fits(lengths), lengths)

    def fits(self, lengths: Int64s) -> Int64s:
        return placing.no_fits(lengths) if self._fits is None else self._fits()

    def sketch(self, rarity: int) -> Int64s:
        reads = self._load()
        return sketch(np.insert(reads.data, reads.bounds[:-1], _BETWEEN_READS), rarity)

    def chosen(self, least_length: int, only_hard: bool) -> tuple[Texts, Int64s, Int64s]:
        """Return the hard or the poorly placed reads as codes with margins, their rows, and the lengths of all."""
        reads = self._load()
        rows = self._rows(self.fits(lengths := reads.lengths), lengths, least_length, only_hard)
        reads = reads if len(rows) == reads.rows else take(reads, rows)
        text = np.zeros(len(reads.data) + 2 * MARGIN, np.uint8)
        translate(reads.data, AS_BASES, text[MARGIN:-MARGIN])
        return Texts(reads.bounds + MARGIN, text), rows, lengths

    def improve(self, rows: Int64s, found: Int64s, lengths: Int64s, least_length: int, spool: SmallSpool) -> None:
        fits = self.fits(lengths)
        fits[rows] = np.minimum(fits[rows], found)
        self.forget()
        self._fits = spool.put_array(fits)
        hard, poor = (lengths[self._rows(fits, lengths, least_length, only_hard)] for only_hard in (True, False))
        self.hard, self.poor = (len(hard), int(hard.sum())), (len(poor), int(poor.sum()))

    def forget(self) -> None:
        release([self._fits] if self._fits else [])
        self._fits = None

    @staticmethod
    def _rows(fits: Int64s, lengths: Int64s, least_length: int, only_hard: bool) -> Int64s:
        wanted = placing.mismatches_of(fits) > (lengths // _BASES_PER_MISMATCH if only_hard else _GOOD_MISMATCHES)
        return np.flatnonzero(wanted & (lengths >= least_length) & (lengths <= LONGEST_READ))


class Consensus:
    def __init__(self, chunks: Sequence[Reads], spool: SmallSpool, disk: int, resources: Resources) -> None:
        """`disk` is how many bytes the temporary files should stay within, the spool's among them."""
        self._chunks, self._spool, self._disk, self._resources = chunks, spool, disk, resources
        bases = [chunk.bases for chunk in chunks]
        self._read_length = sum(bases) // max(sum(chunk.count for chunk in chunks), 1)
        self._k = 20 if self._read_length >= 50 else 14
        fitting = max(resources.memory // 4 // (_COPIES_OF_CHUNK * max(bases) + 1), 2)
        self._ahead = min(fitting, PARTS_PER_THREAD * resources.pipeline.threads)
        self._shelf = Shelf.within(resources.memory, resources.tmp_dir)
        self._pieces: list[Buffer] = []
        self._rest = np.zeros(0, np.uint8)
        self.bases = PackedBases([], self._pieces.__getitem__)

    def build(self) -> None:
        # A small genome is whole in a sample, and the other reads then need no bins.
        if len(sample := self._pool_sample()) < len(self._chunks) and self._is_deep(sample):
            self._stage(sample, _MANY_READS)
        if not fits_in_pool(*_hard_total(self._chunks), self._resources):
            self._stages(_MANY_READS._replace(bases=_LONG * self._read_length))
        self._stages(_MANY_READS)
        self._place(is_thorough=True)
        self._stages(_FEW_READS)

    def _stages(self, least: Least) -> None:
        left = self._chunks
        while left:
            share = self._share([merging.most_bytes(*chunk.hard) for chunk in left])
            self._stage(left[:share], least)
            left = left[share:]

    def _pool_sample(self) -> list[Reads]:
        """Return chunks from all over the file that fit in a pool together."""
        reads, bases = _hard_total(self._chunks)
        steps = range(1, len(self._chunks) + 1)
        step = next((step for step in steps if fits_in_pool(reads // step, bases // step, self._resources)), 0)
        sample = list(self._chunks[step - 1 :: step]) if step else []
        while sample and not fits_in_pool(*_hard_total(sample), self._resources):
            sample.pop()
        return sample

    def _is_deep(self, sample: list[Reads]) -> bool:
        rarity = max(_hard_total(sample)[1].bit_length() - _SKETCH_BITS, 2)
        jobs = (partial(chunk.sketch, rarity) for chunk in sample)
        hashes = np.concatenate([np.zeros(0, np.int64), *self._resources.pipeline.run(jobs, self._ahead)])
        return 100 * (len(hashes) - len(np.unique(hashes))) > _DEEP_PERCENT * len(hashes)

    def _share(self, sizes: list[int]) -> int:
        """Return how many chunks the disk takes at once, given the bytes that each puts there."""
        whole = sum(merging.most_bytes(chunk.count, chunk.bases) for chunk in self._chunks)
        room = max(self._disk - self._spool.size, whole // _MOST_SHARES)
        return max(int(np.searchsorted(np.cumsum(sizes), room, "right")), 1)

    def _stage(self, chunks: Sequence[Reads], least: Least) -> None:
        before = len(self.bases)
        self._extend(self._contigs([chunk for chunk in chunks if chunk.hard[0]], least))
        if len(self.bases) > before:
            self._place(is_thorough=least == _FEW_READS)

    def _contigs(self, chunks: Sequence[Reads], least: Least) -> Iterator[Bytes]:
        jobs, total = [partial(self._hard, chunk) for chunk in chunks], _hard_total(chunks)
        if not fits_in_pool(*total, self._resources):
            require_room(size := merging.most_bytes(*total), self._resources)
            yield from Rounds(self._read_length, self._resources).contigs(jobs, size, least, self._ahead)
        elif chunks:
            text, at, lengths = np.zeros(total[1] + 2 * MARGIN, np.uint8), MARGIN, []
            for reads in self._resources.pipeline.run(jobs, self._ahead):
                codes = reads.data[MARGIN:-MARGIN]
                text[at : at + len(codes)], at = codes, at + len(codes)
                lengths.append(reads.lengths)
            yield assemble(Pool(text, offsets_of(np.concatenate(lengths)) + MARGIN, self._k), least.reads)

    def _hard(self, chunk: Reads) -> Texts:
        return chunk.chosen(2 * self._k, only_hard=True)[0]

    def _extend(self, contigs: Iterable[Bytes]) -> None:
        held, size = [self._rest], len(self._rest)
        for codes in contigs:
            held.append(codes)
            size += len(codes)
            while size >= PIECE_BASES:
                whole = np.concatenate(held)
                self._pieces.append(self._shelf.keep(pack(whole[:PIECE_BASES])))
                held, size = [whole[PIECE_BASES:].copy()], size - PIECE_BASES
        self._rest = np.concatenate(held)
        pieces = [*self._pieces, pack(self._rest)]
        self.bases = PackedBases([PIECE_BASES] * len(self._pieces) + [size] * (size > 0), pieces.__getitem__)

    @property
    def _index_room(self) -> int:
        return 2 * self._resources.memory // 3 - min(len(self.bases) // 4, self._resources.memory // SHARE_OF_MEMORY)

    def _sampling(self, is_thorough: bool) -> Sampling:
        """Long seeds tell the copies of a repeat apart. Short ones then find the reads that have many errors."""
        is_small = len(self.bases) <= _SMALL_CONSENSUS
        k = self._k if is_small else max(self._k, 18)
        k = k if is_thorough else max(k, min(self._read_length // 4, 28))
        spacing = min(max((self._read_length - k) // _SEEDS_PER_READ, _LEAST_SPACING), _MOST_SPACING)
        dense = Sampling(k, min(spacing, max(len(self.bases) // _DENSE_SEEDS, _LEAST_SPACING)))
        if is_thorough and table_bytes(len(self.bases), dense) <= self._index_room:
            return dense
        return Sampling(k, spacing)

    def _place(self, is_thorough: bool) -> None:
        left, sampling = [chunk for chunk in self._chunks if chunk.poor[0]], self._sampling(is_thorough)
        if not left or not len(self.bases):
            return
        index = SeedIndex(self.bases, sampling, self._index_room, self._resources)
        while left:
            sizes = [SEED_BYTES * chunk.poor[1] // sampling.spacing for chunk in left]
            chunks = left if index.fits else left[: self._share(sizes)]
            answerers = index.answerers([partial(self._poor, chunk) for chunk in chunks], self._ahead)
            jobs = (partial(self._improve, index, sampling.k, *own) for own in zip(chunks, answerers, strict=True))
            for _ in self._resources.pipeline.run(jobs, self._ahead):
                pass
            left = left[len(chunks) :]

    def _poor(self, chunk: Reads) -> Texts:
        return chunk.chosen(self._k, only_hard=False)[0]

    def _improve(self, index: SeedIndex, k: int, chunk: Reads, answer: Answering) -> None:
        reads, rows, lengths = chunk.chosen(self._k, only_hard=False)
        found = placing.best_fits(self.bases, reads, seeds := index.seeds(reads), answer(seeds), k)
        chunk.improve(rows, found, lengths, self._k, self._spool)


def _hard_total(chunks: Sequence[Reads]) -> tuple[int, int]:
    return sum(chunk.hard[0] for chunk in chunks), sum(chunk.hard[1] for chunk in chunks)
