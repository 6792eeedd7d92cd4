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
from goby_codecs.genomes.pooled.recall import Recall
from goby_codecs.genomes.pooled.resolve import SYMBOLS, resolve
from goby_codecs.genomes.pooled.script import LITERALS, POSITION_BITS, Script
from goby_codecs.genomes.pooled.seeds import Seeds
from goby_codecs.genomes.pooled.sketches import NO_ANCHORS, Sketch, Stretches, read_sketches, sketch_of
from goby_codecs.genomes.pooled.sources import Source, SourceCache
from goby_py.columns.packed import Texts
from goby_py.columns.strings import scatter
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of
from goby_py.plugins.codec import Context, Earlier

# Empirical, and not part of the format.
_SHORTEST_NEW = 64
_LEAST_GENOME = 1 << 21
"""Smaller genomes count as this large, so that more of them are kept whole."""
_REFERENCE_PIECE = 1 << 22
_LEAST_SKETCHED = 1 << 26
"""An archive that keeps fewer bases is decoded whole by an append, and needs no sketches."""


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
    new: Stretches
    sketch: Sketch


def new_stretches(script: Script, unit: int) -> Stretches:
    """Runs of literals that lie close together are one stretch."""
    is_new = (script.places >> POSITION_BITS == LITERALS) & (unit * np.diff(script.starts) >= _SHORTEST_NEW)
    starts, ends = (LEAD + unit * script.starts[:-1][is_new]) & -4, LEAD + unit * script.starts[1:][is_new]
    is_apart = np.concatenate([[True], starts[1:] - ends[:-1] >= _SHORTEST_NEW, [True]])[: len(starts) + 1]
    return starts[is_apart[:-1]], ends[is_apart[1:]]


def _whole(size: int) -> Stretches:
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
        self._reference_bases = sum(entry.length for entry in context.reference.listed.values())
        self.ids: list[Future[int]] = []
        """Of the sources after the references."""
        self._allowance = (genomes - 1) * _LEAST_GENOME
        """The bases of chunks with little new sequence that may yet be kept whole."""
        self._kept_whole = 0
        self._held = dict.fromkeys(self.pools, 0)
        """The bases that are kept, whether or not they are in the pool."""
        self._unstored: list[tuple[Future[int], Sketch]] = []
        self._sketched: list[Earlier] = []
        self._recall: Recall | None = None
        self._numbers: dict[int, int] = {}
        """By their number in `_sketched`: the sources that were recalled."""

    def seeds_of(self, text: Text, unit: int, rarity: int = 0) -> Seeds:
        least = self._indexing.rarity if unit == 1 else max(self._indexing.rarity - 2, 0)
        return seeds.find_seeds(text.packed, text.size, self.pools[unit].k, max(least, rarity), unit)

    def offer(self, text: Text, unit: int, found: Seeds, script: Script, rarity: int) -> Offer:
        """Safe to call from any thread. `rarity` is the pool's, or less."""
        is_copy = script.places >> POSITION_BITS != LITERALS
        starts = LEAD + unit * (script.starts[:-1] + np.diff(script.edit_starts))[is_copy]
        ends, k = LEAD + unit * script.starts[1:][is_copy], self.pools[unit].k
        new = new_stretches(script, unit)
        sketch = sketch_of(found, k, unit, text.size, new, (starts, ends))
        found = seeds.worth_keeping(found, rarity, seeds.copied_rarity(rarity), k, starts, ends)
        return Offer(text, found, new, sketch)

    def take(self, offer: Offer, id: Future[int]) -> bool:
        """Return whether any of it is kept."""
        is_whole = self._keeps_whole(offer.sketch)
        if is_kept := is_whole or offer.sketch.new_size > 0:
            self._keep_and_sketch(offer, is_whole, id)
        return is_kept

    def take_bases(self, codes: Bytes, id: Future[int]) -> None:
        """Keep a chunk that has no script."""
        text = text_of(codes, 1)
        found = self.seeds_of(text, 1, self.pools[1].rarity)
        self.take(self.offer(text, 1, found, Script.of_literals(text.size), self.pools[1].rarity), id)

    def _keeps_whole(self, sketch: Sketch) -> bool:
        """Reading a chunk reads those that it copies from, so chains of whole chunks must not grow without end."""
        size, is_whole = sketch.size, True
        if sketch.is_mostly_new:
            self._allowance += (self._indexing.genomes - 1) * size
        elif 0 < size <= self._allowance and self._held[sketch.unit] + size <= self._context.resources.memory:
            self._allowance, self._kept_whole = self._allowance - size, self._kept_whole + 1
        else:
            # Lineages drift, so a few more are kept: of n chunks, about the square root of 2n.
            self._allowance += size // self._kept_whole if self._kept_whole else 0
            is_whole = False
        self._held[sketch.unit] += size if is_whole else sketch.new_size
        return is_whole

    def _keep_and_sketch(self, offer: Offer, is_whole: bool, id: Future[int]) -> None:
        self._keep(offer, is_whole, len(self.ids))
        self.ids.append(id)
        self._unstored.append((id, offer.sketch if is_whole else offer.sketch._replace(variants=NO_ANCHORS)))

    def _keep(self, offer: Offer, is_whole: bool, number: int) -> None:
        stretches = _whole(offer.text.size) if is_whole else offer.new
        if len(stretches[0]) and offer.text.size:
            self.pools[offer.sketch.unit].add(self.references + number, offer.text, *stretches, offer.seeds)

    def sketches_to_store(self, fewest: int) -> list[tuple[Future[int], Sketch]]:
        """Return those that the archive lacks, once it is large enough to need them. None is returned twice."""
        if len(self._unstored) < fewest or sum(self._held.values()) - self._reference_bases < _LEAST_SKETCHED:
            return []
        due, self._unstored = self._unstored, []
        return due

    def take_references(self, ahead: int) -> None:
        needed, pool = self._context.reference, self.pools[1]
        pool.expect(self._reference_bases)
        self._allowance += (self._indexing.genomes - 1) * self._reference_bases
        self._held[1] += self._reference_bases

        def prepare(letters: bytes, rarity: int) -> tuple[Text, Seeds]:
            text = text_of(translate(as_bytes(letters), SYMBOLS), 1)
            return text, self.seeds_of(text, 1, rarity)

        for number, entry in enumerate(needed.listed.values()):
            jobs = (partial(prepare, piece, pool.rarity) for piece in _recut(needed.reference.find(entry).pieces()))
            for count, (text, found) in enumerate(self._context.resources.pipeline.run(jobs, ahead)):
                pool.add(number, text, *_whole(text.size), found, count * _REFERENCE_PIECE)

    def take_earlier(self, ahead: int) -> None:
        """Keep what an archive that is appended to has, by the same rules. What has a sketch waits for `recall`."""
        context, cache = self._context, SourceCache.of(self._context)
        stored = {
            id: sketch
            for earlier in context.earlier
            for read in earlier.shared_after
            for id, sketch in read_sketches(read())
            if sketch.unit in self.pools and sketch.k == self.pools[sketch.unit].k
        }
        pipeline, rarities = context.resources.pipeline, self._rarities()
        others = [earlier for earlier in context.earlier if earlier.id not in stored]
        sources = pipeline.run((partial(cache.get, earlier) for earlier in others), ahead)
        sketches: list[Sketch] = []

        def jobs() -> Iterator[partial[tuple[Offer, bool]]]:
            for earlier in context.earlier:
                if (sketch := stored.get(earlier.id)) is None:
                    yield partial(self._restored, earlier, self._keeps_whole(_sizes_of(next(sources))), rarities)
                else:
                    self._sketched.append(earlier)
                    sketches.append(sketch if self._keeps_whole(sketch) else sketch._replace(variants=NO_ANCHORS))

        for earlier, (offer, is_whole) in zip(others, pipeline.run(jobs(), ahead), strict=True):
            self._keep_and_sketch(offer, is_whole, known(earlier.id))
        self._recall = Recall(sketches) if sketches else None

    @property
    def may_recall(self) -> bool:
        return self._recall is not None

    def recall(self, keys: Int64s, bases: int, ahead: int) -> bool:
        """Put in the pool the archive's chunks that bases with these seeds are like. Return whether there were any."""
        assert self._recall is not None
        picked, rarities = self._recall.pick(keys, bases), self._rarities()
        jobs = (partial(self._restored, self._sketched[number], is_whole, rarities) for number, is_whole in picked)
        for (number, _), restored in zip(picked, self._context.resources.pipeline.run(jobs, ahead), strict=True):
            if self._numbers.setdefault(number, len(self.ids)) == len(self.ids):
                self.ids.append(known(self._sketched[number].id))
            self._keep(*restored, self._numbers[number])
        return bool(picked)

    def _rarities(self) -> dict[int, int]:
        return {unit: pool.rarity for unit, pool in self.pools.items()}

    def _restored(self, earlier: Earlier, is_whole: bool, rarities: dict[int, int]) -> tuple[Offer, bool]:
        source = SourceCache.of(self._context).get(earlier)
        unit = _unit_of(source)
        kept = _whole(unit * source.script.size) if is_whole else new_stretches(source.script, unit)
        starts, lengths = (kept[0] - LEAD) // unit, (kept[1] - kept[0]) // unit
        symbols = np.zeros(source.script.size, np.uint8)
        scatter(symbols, starts, Texts(offsets_of(lengths), resolve(source, starts, lengths, self._context)))
        text = text_of(symbols, unit)
        found = self.seeds_of(text, unit, rarities[unit])
        return self.offer(text, unit, found, source.script, rarities[unit]), is_whole

    def close(self) -> None:
        for pool in self.pools.values():
            pool.close()


def _unit_of(source: Source) -> int:
    return LETTER_BASES if source.has_letters else 1


def _sizes_of(source: Source) -> Sketch:
    starts, ends = new_stretches(source.script, unit := _unit_of(source))
    return Sketch(0, unit, unit * source.script.size, int((ends - starts).sum()), NO_ANCHORS, NO_ANCHORS)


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
