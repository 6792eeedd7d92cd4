"""A text is a byte per base, with a margin of PAD around every sequence in it.

A place from zero up reads the text as it stands. A negative place p reads the other strand: the
complement of `text[~p]`. On both strands, the next base is at the next place.
"""

from collections.abc import Sequence

import numpy as np

from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.kernels.intrinsics import (
    bit_length,
    copy_items,
    count_ones,
    load,
    read64,
    shift_right,
    store,
    swap_bytes,
    write64,
)
from goby_py.kernels.jit import helper, kernel

PAD = 4
"""Equals no base, on either strand."""
MARGIN = 40

LETTERS = as_bytes(b"ACGTNNNN")
CODES = np.full(256, PAD, np.uint8)
CODES[LETTERS[:4]] = CODES[LETTERS[:4] | 0x20] = range(4)

LOW_BITS = 0x0101010101010101
_COMPLEMENT = 3 * LOW_BITS


def join(sequences: Sequence[Bytes]) -> Bytes:
    margin = np.full(MARGIN, PAD, np.uint8)
    return np.concatenate([margin, *(part for sequence in sequences for part in (sequence, margin))])


def inner(text: Bytes) -> Bytes:
    return text[MARGIN:-MARGIN]


@helper
def base_at(text: Bytes, place: int) -> int:
    return load(text, place ^ place >> 63) ^ (place >> 63 & 3)


@helper
def word_at(text: Bytes, place: int) -> int:
    """Return eight bases, the first in the low byte."""
    if place >= 0:
        return read64(text, place)
    return swap_bytes(read64(text, ~place - 7)) ^ _COMPLEMENT


@helper
def differing(left: int, right: int) -> int:
    """Return a word with a one in each byte at which two words differ."""
    bits = left ^ right
    return (bits | bits >> 1 | bits >> 2) & LOW_BITS


@helper
def match_length(text: Bytes, place: int, other: Bytes, start: int, most: int) -> int:
    """One of the two must have no PAD within `most`; the other's margin then ends the match."""
    length = 0
    while length < most:
        bits = word_at(text, place + length) ^ word_at(other, start + length)
        if bits:
            return min(length + (bit_length(bits & -bits) - 1 >> 3), most)
        length += 8
    return most


@helper
def mismatches(text: Bytes, place: int, other: Bytes, start: int, length: int, most: int) -> int:
    """Count the differences, giving up once past `most`. Both stretches must lie within their texts."""
    count = done = 0
    while done < length and count <= most:
        bits = differing(word_at(text, place + done), word_at(other, start + done))
        count += count_ones(bits & shift_right(-1, 8 * max(done + 8 - length, 0)))
        done += 8
    return count


@helper
def holds(text: Bytes, place: int, length: int) -> bool:
    """Whether a stretch lies between the first margin and the last."""
    start = place if place >= 0 else -place - length
    return length >= 0 and start >= MARGIN and start <= len(text) - MARGIN - length


@kernel
def copy_stretches(text: Bytes, places: Int64s, lengths: Int64s, out: Bytes, starts: Int64s) -> bool:
    """Return whether every stretch lay within both arrays."""
    for row in range(len(places)):
        place, length, start = load(places, row), load(lengths, row), load(starts, row)
        if not holds(text, place, length) or not 0 <= start <= len(out) - length:
            return False
        if place >= 0:
            copy_items(out, start, text, place, length)
        else:
            for step in range(0, length & -8, 8):
                write64(out, start + step, word_at(text, place + step))
            for step in range(length & -8, length):
                store(out, start + step, base_at(text, place + step))
    return True


def translate(values: Bytes, table: Bytes, out: Bytes | None = None) -> Bytes:
    """Look each value up in a table whose length is a power of two."""
    out = np.empty(len(values), np.uint8) if out is None else out
    _translate(values, table, out)
    return out


@kernel
def _translate(values: Bytes, table: Bytes, out: Bytes) -> None:
    mask, whole = len(table) - 1, len(values) & -8
    for at in range(0, whole, 8):
        for place in range(at, at + 8):
            store(out, place, load(table, load(values, place) & mask))
    for at in range(whole, len(values)):
        store(out, at, load(table, load(values, at) & mask))


def pack(codes: Bytes) -> bytes:
    """Four bases to a byte, the first in the low bits."""
    words = np.concatenate([codes & 3, np.zeros(-len(codes) % 4, np.uint8)]).view(np.uint32)
    words *= 0x01041040
    return words.view(np.uint8)[3::4].tobytes()


_UNPACKED = (np.arange(256)[:, None] >> [0, 2, 4, 6] & 3).astype(np.uint8).view(np.uint32).reshape(-1)


def unpack(data: Buffer, count: int) -> Bytes:
    if len(data) != (count + 3) // 4:
        raise DamagedArchiveError(f"expected {(count + 3) // 4} bytes of packed bases, found {len(data)}", "coded-data")
    return _UNPACKED.take(as_bytes(data)).view(np.uint8)[:count]
