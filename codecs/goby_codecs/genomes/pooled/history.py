"""Chooses what later chunks may build on: all new sequence, and whole chunks while that keeps reading quick."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import translate
from goby_codecs.dna.packed import WORD_BASES
from goby_codecs.genomes.pooled import seeds
from goby_codecs.genomes.pooled.drafting import LETTER_BASES, text_of
from goby_codecs.genomes.pooled.packed import LEAD
from goby_codecs.genomes.pooled.pool import Pool, Text
from goby_codecs.genomes.pooled.resolve import SYMBOLS, resolve
from goby_codecs.genomes.pooled.script import LITERALS, POSITION_BITS, Script
from goby_codecs.genomes.pooled.seeds import Seeds
from goby_codecs.genomes.pooled.sources import Source, SourceCache
from goby_py.columns.packed import Texts
from goby_py.columns.strings import scatter
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of
from goby_py.plugins.codec import Context

# Empirical, and not part of the format.
_SHORTEST_NEW = 64
_LEAST_GENOME = 1 << 21
"""Smaller genomes count as this large, so that more of them are kept whole."""
_REFERENCE_PIECE = 1 << 22


class Indexing(NamedTuple):
    k: int
    rarity: int
    depth: int
    genomes: int
    """How many are kept whole."""


class Offer(NamedTuple):
    """A chunk, as the pool would take it."""

    text: Text
    seeds: Seeds
    new: tuple[Int64s, Int64s]
    """Where its stretches of new sequence start and end."""
    unit: int


def new_stretches(script: Script, unit: int) -> tuple[Int64s, Int64s]:
    """Runs of literals that lie close together are one stretch."""
    is_new = (script.places >> POSITION_BITS == LITERALS) & (unit * np.diff(script.starts) >= _SHORTEST_NEW)
    starts, ends = (LEAD + unit * script.starts[:-1][is_new]) & -4, LEAD + unit * script.starts[1:][is_new]
    is_apart = np.concatenate([[True], starts[1:] - ends[:-1] >= _SHORTEST_NEW, [True]])[: len(starts) + 1]
    return starts[is_apart[:-1]], ends[is_apart[1:]]


def _whole(size: int) -> tuple[Int64s, Int64s]:
    return np.array([LEAD]), np.array([LEAD + size])


class History:
    """Sources are numbered in the order of their coming, the header's references first."""

    def __init__(self, context: Context, indexing: Indexing) -> None:
        self._context, self._indexing = context, indexing
        k, rarity, depth, genomes = indexing
        self.pools = {
            1: Pool(context.resources, k, rarity, depth),
            LETTER_BASES: Pool(context.resources, WORD_BASES, max(rarity - 2, 0), depth),
        }
        """By the bases to a letter."""
        self.references = len(context.reference.listed)
        self.ids: list[Future[int]] = []
        """Of the sources after the references."""
        self._allowance = (genomes - 1) * _LEAST_GENOME
        """The bases of chunks with little new sequence that may yet be kept whole."""
        self._kept_whole = 0

    def seeds_of(self, text: Text, unit: int, rarity: int = 0) -> Seeds:
        least = self._indexing.rarity if unit == 1 else max(self._indexing.rarity - 2, 0)
        return seeds.find_seeds(text.packed, text.size, self.pools[unit].k, max(least, rarity), unit)

    def offer(self, text: Text, unit: int, found: Seeds, script: Script, rarity: int) -> Offer:
        """Safe to call from any thread. `rarity` is the pool's, or less."""
        is_copy = script.places >> POSITION_BITS != LITERALS
        starts = LEAD + unit * (script.starts[:-1] + np.diff(script.edit_starts))[is_copy]
        ends, k = LEAD + unit * script.starts[1:][is_copy], self.pools[unit].k
        found = seeds.worth_keeping(found, rarity, seeds.copied_rarity(rarity), k, starts, ends)
        return Offer(text, found, new_stretches(script, unit), unit)

    def take(self, offer: Offer, id: Future[int]) -> bool:
        """Return whether any of it is kept."""
        return self._keep(offer, self._choose(offer.text.size, offer.new, self.pools[offer.unit].size), id)

    def take_bases(self, codes: Bytes, id: Future[int]) -> None:
        """Keep a chunk that has no script."""
        text = text_of(codes, 1)
        self.take(Offer(text, self.seeds_of(text, 1, self.pools[1].rarity), _whole(text.size), 1), id)

    def _choose(self, size: int, new: tuple[Int64s, Int64s], held: int) -> tuple[Int64s, Int64s]:
        """Reading a chunk reads those that it copies from, so chains of whole chunks must not grow without end."""
        if 2 * int((new[1] - new[0]).sum()) >= size > 0:
            self._allowance += (self._indexing.genomes - 1) * size
            return _whole(size)
        if 0 < size <= self._allowance and held + size <= self._context.resources.memory:
            self._allowance, self._kept_whole = self._allowance - size, self._kept_whole + 1
            return _whole(size)
        # Lineages drift, so a few more are kept: of n chunks, about the square root of 2n.
        self._allowance += size // self._kept_whole if self._kept_whole else 0
        return new

    def _keep(self, offer: Offer, stretches: tuple[Int64s, Int64s], id: Future[int]) -> bool:
        if len(stretches[0]):
            self.pools[offer.unit].add(self.references + len(self.ids), offer.text, *stretches, offer.seeds)
            self.ids.append(id)
        return len(stretches[0]) > 0

    def take_references(self, ahead: int) -> None:
        needed, pool = self._context.reference, self.pools[1]
        pool.expect(bases := sum(entry.length for entry in needed.listed.values()))
        self._allowance += (self._indexing.genomes - 1) * bases

        def prepare(letters: bytes, rarity: int) -> tuple[Text, Seeds]:
            text = text_of(translate(as_bytes(letters), SYMBOLS), 1)
            return text, self.seeds_of(text, 1, rarity)

        for number, entry in enumerate(needed.listed.values()):
            jobs = (partial(prepare, piece, pool.rarity) for piece in _recut(needed.reference.find(entry).pieces()))
            for count, (text, found) in enumerate(self._context.resources.pipeline.run(jobs, ahead)):
                pool.add(number, text, *_whole(text.size), found, count * _REFERENCE_PIECE)

    def take_earlier(self, ahead: int) -> None:
        """Keep what an archive that is appended to has, by the same rules."""
        context, held = self._context, {unit: pool.size for unit, pool in self.pools.items()}
        pipeline, cache = context.resources.pipeline, SourceCache.of(context)

        def jobs() -> Iterator[partial[tuple[Offer, tuple[Int64s, Int64s]]]]:
            for source in pipeline.run((partial(cache.get, earlier) for earlier in context.earlier), ahead):
                unit = LETTER_BASES if source.has_letters else 1
                kept = self._choose(unit * source.script.size, new_stretches(source.script, unit), held[unit])
                held[unit] += int((kept[1] - kept[0]).sum())
                yield partial(self._restored, source, unit, kept, rarities[unit])

        rarities = {unit: pool.rarity for unit, pool in self.pools.items()}
        for earlier, (offer, kept) in zip(context.earlier, pipeline.run(jobs(), ahead), strict=True):
            self._keep(offer, kept, known(earlier.id))

    def _restored(
        self, source: Source, unit: int, kept: tuple[Int64s, Int64s], rarity: int
    ) -> tuple[Offer, tuple[Int64s, Int64s]]:
        starts, lengths = (kept[0] - LEAD) // unit, (kept[1] - kept[0]) // unit
        symbols = np.zeros(source.script.size, np.uint8)
        scatter(symbols, starts, Texts(offsets_of(lengths), resolve(source, starts, lengths, self._context)))
        text = text_of(symbols, unit)
        return self.offer(text, unit, self.seeds_of(text, unit), source.script, rarity), kept

    def close(self) -> None:
        for pool in self.pools.values():
            pool.close()


def known(id: int) -> Future[int]:
    future: Future[int] = Future()
    future.set_result(id)
    return future


def _recut(pieces: Iterator[bytes] | Sequence[bytes]) -> Iterator[bytes]:
    """However a reference is stored, it is cut in the same places."""
    held = bytearray()
    for piece in pieces:
        held += piece
        while len(held) >= _REFERENCE_PIECE:
            yield bytes(held[:_REFERENCE_PIECE])
            del held[:_REFERENCE_PIECE]
    if held:
        yield bytes(held)
