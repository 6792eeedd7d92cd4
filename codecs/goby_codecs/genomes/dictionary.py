"""What a genome's bases are predicted from: the reference files, or else earlier genomes of the archive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, PAD, inner, join
from goby_codecs.dna.letters import bases_only
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of
from goby_py.plugins.codec import Context
from goby_py.sequences.reference import NeededSequences


class Basis(NamedTuple):
    """The bases of a chunk that later chunks may match against."""

    text: Bytes
    sample: int


class Dictionary(NamedTuple):
    """Sequences in one text, each followed by a margin."""

    text: Bytes
    bounds: Int64s
    """By sequence: where it starts; then the end of the text."""
    first_reference: int
    """How many of the sequences make up the first reference."""

    @property
    def sequences(self) -> list[tuple[int, int]]:
        return list(zip(self.bounds[:-1].tolist(), (self.bounds[1:] - MARGIN).tolist(), strict=True))


def bounds_of(lengths: Int64s) -> Int64s:
    return offsets_of(lengths + MARGIN) + MARGIN


def sequences_at(places: Int64s, bounds: Int64s) -> Int64s:
    return np.searchsorted(bounds, np.where(places < 0, ~places, places), "right") - 1


def shifted(places: Int64s, distances: Int64s | int) -> Int64s:
    """Return places on either strand, once their sequence has moved up the text."""
    return np.where(places < 0, places - distances, places + distances)


def from_references(needed: NeededSequences) -> Dictionary:
    contigs = [needed.reference.find(sequence) for sequence in needed.listed.values()]
    text = np.empty(sum(contig.identity[0] + MARGIN for contig in contigs) + MARGIN, np.uint8)
    text[:MARGIN], bounds = PAD, [MARGIN]
    for contig in contigs:
        at = bounds[-1]
        for piece in contig.pieces():
            codes = bases_only(as_bytes(piece))
            text[at : at + len(codes)], at = codes, at + len(codes)
        text[at : at + MARGIN] = PAD
        bounds.append(at + MARGIN)
    return Dictionary(text[: bounds[-1]], np.array(bounds), 1)


def texts_for(context: Context) -> list[Bytes]:
    """Return the texts that a chunk's places refer to. They count as joined, each pair sharing a margin."""
    if not context.earlier:
        return [context.memo.get(from_references, context.reference).text]
    bases = [earlier.basis() for earlier in context.earlier]
    if not all(isinstance(basis, Basis) for basis in bases):
        raise DamagedArchiveError("a chunk that it needs holds no genome", "structure")
    return [basis.text for basis in bases]


def joined(texts: Sequence[Bytes]) -> Bytes:
    return texts[0] if len(texts) == 1 else join([inner(text) for text in texts])
