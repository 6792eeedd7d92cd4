"""A text at two bits a base. As in `dna.codes`, a negative place p reads the complement of the base at ~p."""

import numpy as np

from goby_codecs.dna.codes import pack, unpack
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.kernels.intrinsics import bit_length, load, read64, shift_right, store, swap_bytes
from goby_py.kernels.jit import helper, kernel

SPARE_BYTES = 16
"""Before the bases and after them, so that a word can be read at any place."""
WORD_BASES = 28
WORD_MASK = (1 << 2 * WORD_BASES) - 1
_NIBBLES, _PAIRS = 0x0F0F0F0F0F0F0F0F, 0x3333333333333333


class PackedText:
    def __init__(self, data: Bytes | None = None, size: int = 0) -> None:
        self.data = np.zeros(2 * SPARE_BYTES, np.uint8) if data is None else data
        self.size = size

    @classmethod
    def with_room(cls, bases: int) -> "PackedText":
        """The room takes no memory until it is filled."""
        return cls(np.zeros(bases // 4 + 1 + 2 * SPARE_BYTES, np.uint8))

    @classmethod
    def of(cls, codes: Bytes) -> "PackedText":
        text = cls.with_room(len(codes))
        text.append(codes)
        return text

    def append(self, codes: Bytes) -> None:
        whole = self.size & -4
        packed = pack(np.concatenate([self.codes(whole, self.size), codes]) if whole < self.size else codes)
        start = SPARE_BYTES + whole // 4
        if (needed := start + len(packed) + SPARE_BYTES) > len(self.data):
            before, self.data = self.data, np.zeros(2 * needed, np.uint8)
            self.data[:start] = before[:start]
        self.data[start : start + len(packed)] = np.frombuffer(packed, np.uint8)
        self.size += len(codes)

    def codes(self, start: int, end: int) -> Bytes:
        packed = self.data[SPARE_BYTES + start // 4 : SPARE_BYTES + (end + 3) // 4]
        return unpack(packed.data, end - (start & -4))[start & 3 :]

    def gather(self, starts: Int64s, lengths: Int64s) -> Bytes:
        """Return the codes of some stretches, end to end."""
        if len(starts) and (min(starts.min(), lengths.min()) < 0 or (starts > self.size - lengths).any()):
            raise DamagedArchiveError("a read lies outside the consensus", "structure")
        bounds = offsets_of(lengths)
        codes = np.empty(bounds[-1], np.uint8)
        _gather(self.data, np.ascontiguousarray(starts), bounds, codes)
        return codes


@kernel
def _gather(data: Bytes, starts: Int64s, bounds: Int64s, codes: Bytes) -> None:
    for row in range(len(starts)):
        shift = load(starts, row) - load(bounds, row)
        for at in range(load(bounds, row), load(bounds, row + 1)):
            store(codes, at, forward_base(data, at + shift))


@helper
def forward_base(data: Bytes, position: int) -> int:
    return load(data, SPARE_BYTES + (position >> 2)) >> 2 * (position & 3) & 3


@helper
def base_at(data: Bytes, place: int) -> int:
    return forward_base(data, place ^ place >> 63) ^ (place >> 63 & 3)


@helper
def forward_word(data: Bytes, position: int) -> int:
    """Return `WORD_BASES` bases, the first in the low bits. The bits above them mean nothing."""
    return shift_right(read64(data, SPARE_BYTES + (position >> 2)), 2 * (position & 3))


@helper
def other_strand(word: int, count: int) -> int:
    """Return the reverse complement of a word's first bases. The bits above them mean nothing."""
    word = swap_bytes(~word << 64 - 2 * count)
    word = (word >> 4 & _NIBBLES) | (word & _NIBBLES) << 4
    return (word >> 2 & _PAIRS) | (word & _PAIRS) << 2


@helper
def _word_at(data: Bytes, place: int) -> int:
    word = forward_word(data, place if place >= 0 else -place - WORD_BASES)
    return word if place >= 0 else other_strand(word, WORD_BASES)


@helper
def match_length(data: Bytes, place: int, other: Bytes, start: int, most: int) -> int:
    """Both texts must hold `most` bases from these places."""
    length = 0
    while length < most:
        bits = (_word_at(data, place + length) ^ _word_at(other, start + length)) & WORD_MASK
        if bits:
            return min(length + (bit_length(bits & -bits) - 1 >> 1), most)
        length += WORD_BASES
    return most
