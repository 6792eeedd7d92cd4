"""A few seeds of each kept chunk, stored in the archive, by which an append finds the chunks that are worth decoding.

No decoder reads them. spec/collections.md defines their bytes.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.genomes.pooled import seeds
from goby_codecs.genomes.pooled.seeds import HIGHEST_RARITY, Seeds
from goby_py import limits
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Buffer, Int64s, as_bytes

Stretches = tuple[Int64s, Int64s]
"""Where they start, and where they end."""

_FIRST_BYTE = 7
_HASH_BYTES = 5
_ID_BYTES = 8

# Empirical, and not part of the format. Much new sequence has an anchor for each kilobyte that it takes.
LEAST_RARITY = 8
_NEW_RARITIES = range(LEAST_RARITY, 13)
_VARIANT_RARITIES = range(10, HIGHEST_RARITY + 1)
_ENOUGH = 32


class Anchors(NamedTuple):
    rarity: int
    hashes: Int64s


NO_ANCHORS = Anchors(HIGHEST_RARITY, np.zeros(0, np.int64))


class Sketch(NamedTuple):
    k: int
    unit: int
    size: int
    new_size: int
    """Of its stretches of new sequence."""
    new: Anchors
    variants: Anchors
    """The other seeds that lie in no one copy."""

    @property
    def is_mostly_new(self) -> bool:
        return 2 * self.new_size >= self.size > 0


def hashes_of(keys: Int64s) -> Int64s:
    return keys >> 8 & (1 << 8 * _HASH_BYTES) - 1


def sketch_of(found: Seeds, k: int, unit: int, size: int, new: Stretches, copies: Stretches) -> Sketch:
    found = seeds.rarer(found, LEAST_RARITY)
    is_new = _lie_in(new, found.places, k)
    is_variant = ~is_new & ~_lie_in(copies, found.places, k)
    anchors = _thinned(found.keys[is_new], _NEW_RARITIES), _thinned(found.keys[is_variant], _VARIANT_RARITIES)
    return Sketch(k, unit, size, int((new[1] - new[0]).sum()), *anchors)


def _lie_in(stretches: Stretches, places: Int64s, k: int) -> Bools:
    return places + k <= np.append(0, stretches[1])[np.searchsorted(stretches[0], places, "right")]


def _thinned(keys: Int64s, rarities: range) -> Anchors:
    for rarity in rarities:
        if len(hashes := np.unique(hashes_of(keys[seeds.are_as_rare(keys, rarity)]))) <= _ENOUGH:
            break
    return Anchors(rarity, hashes)


def write_sketches(sketches: Iterable[tuple[int, Sketch]]) -> bytes:
    """Each comes with the id of its chunk."""
    sink = Sink()
    sink.number(_FIRST_BYTE)
    for id, sketch in sketches:
        sink.blob(id.to_bytes(_ID_BYTES, "little"))
        for number in (sketch.k, sketch.unit, sketch.size, sketch.new_size):
            sink.number(number)
        for rarity, hashes in (sketch.new, sketch.variants):
            sink.number(rarity)
            sink.blob(hashes.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :_HASH_BYTES].tobytes())
    return bytes(sink.data)


def read_sketches(payload: Buffer) -> list[tuple[int, Sketch]]:
    """Sketches only save work, so any other payload has none."""
    cursor = Cursor(payload)
    try:
        return list(_sketches(cursor)) if cursor.number() == _FIRST_BYTE else []
    except DamagedArchiveError:
        return []


def _sketches(cursor: Cursor) -> Iterator[tuple[int, Sketch]]:
    while not cursor.at_end:
        id = int.from_bytes(cursor.blob(), "little")
        k, unit, size, new_size = (cursor.number(4 * limits.CHUNK_BYTES) for _ in range(4))
        yield id, Sketch(k, unit, size, new_size, _anchors(cursor), _anchors(cursor))


def _anchors(cursor: Cursor) -> Anchors:
    rarity, data = cursor.number(HIGHEST_RARITY), as_bytes(cursor.blob())
    words = np.zeros((len(data) // _HASH_BYTES, 8), np.uint8)
    words[:, :_HASH_BYTES] = data[: _HASH_BYTES * len(words)].reshape(-1, _HASH_BYTES)
    return Anchors(rarity, words.view("<i8").reshape(-1).astype(np.int64))
