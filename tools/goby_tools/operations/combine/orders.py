"""The orders of alignments, as keys that sort the way samtools does."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.errors import InputError
from goby_py.kernels.arrays import AnyArray, Bytes, Int64s, first_true
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel
from goby_py.sequences.alignments import FIRST_READ, LAST_READ, REVERSE, SECONDARY, SUPPLEMENTARY
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.alignments import names_of

_ZERO = ord("0")
_KEY_BITS = 63
_SEQUENCE_BITS_WITHOUT_HEADER = 24

# How the digits in a name compare: as bytes; by value; by value, and then more leading zeros first.
_AS_BYTES, _BY_VALUE, _BY_VALUE_AND_ZEROS = range(3)


def _coordinate_keys(sequence_bits: int, batch: Batch) -> Int64s:
    """A key is the sequence, the position and the strand. The position gets every bit that the others leave."""
    unplaced, shift = (1 << sequence_bits) - 1, _KEY_BITS - sequence_bits
    sequences, places = batch.numbers("reference_index"), batch.numbers("position") + 1
    if (row := first_true(sequences >= unplaced)) is not None:
        raise InputError(f"record {batch.first_record + row + 1}: its reference_index is not in the header")
    if (row := first_true(places >> shift - 1 != 0)) is not None:
        raise InputError(f"record {batch.first_record + row + 1}: expected a position from 0 to below 2^{shift - 1}")
    return np.where(sequences < 0, unplaced, sequences) << shift | places << 1 | (batch.numbers("flag") & REVERSE != 0)


def _places(sequence_bits: int, keys: AnyArray) -> AnyArray:
    """A sorted file need not order its strands, nor its unplaced reads."""
    return np.minimum(keys, (1 << sequence_bits) - 1 << _KEY_BITS - sequence_bits) >> 1


def _name_keys(digits: int, batch: Batch) -> AnyArray:
    """After the name come the first read and the last, each with its primary, supplementary and secondary records."""
    names, flags = names_of(batch), batch.numbers("flag")
    ranks = (flags & (FIRST_READ | LAST_READ)) >> 4 | 2 * (flags & SECONDARY != 0) | (flags & SUPPLEMENTARY != 0)
    width = _write_names(names, ranks, digits, np.zeros(0, np.uint8), 0)
    keys = np.zeros(batch.count * width, np.uint8)
    _write_names(names, ranks, digits, keys, width)
    return keys.view(f"S{width}")


def _names(keys: AnyArray) -> AnyArray:
    """A sorted file need not order the reads of a template."""
    data = keys.copy().view(np.uint8).reshape(len(keys), keys.itemsize)
    data[np.arange(len(keys)), np.char.str_len(keys) - 1] = 0
    return data.view(keys.dtype).reshape(-1)


@kernel
def _write_names(names: Texts, ranks: Int64s, digits: int, keys: Bytes, width: int) -> int:
    """A number becomes "0", its length and its digits. With no width, only return the width that is needed."""
    widest = 2
    for row in range(len(ranks)):
        at, end, size = load(names.bounds, row), load(names.bounds, row + 1), 0
        while at < end:
            first = start = at
            is_number = digits != _AS_BYTES and 0 <= load(names.data, at) - _ZERO <= 9
            if is_number:
                while at < end and load(names.data, at) == _ZERO:
                    at += 1
                first = at
                while at < end and 0 <= load(names.data, at) - _ZERO <= 9:
                    at += 1
                if width:
                    store(keys, row * width + size, _ZERO)
                    store(keys, row * width + size + 1, min(at - first + 1, 255))
                size += 2
            else:
                at += 1
            for place in range(first, at if width else first):
                store(keys, row * width + size + place - first, load(names.data, place))
            size += at - first
            if is_number and digits == _BY_VALUE_AND_ZEROS:
                if width:
                    store(keys, row * width + size, max(255 - (first - start), 1))
                size += 1
        if width:
            store(keys, row * width + size + 1, load(ranks, row) + 1)
        widest = max(widest, size + 2)
    return widest


class Order(NamedTuple):
    title: str
    stated: str
    """The value of SO in the header."""
    keys: Callable[[Batch], AnyArray]
    essential: Callable[[AnyArray], AnyArray]
    """The part of the keys that must never fall in a sorted file."""
    sub_order: str | None = None
    """The value of SS, after that of SO."""


NATURAL = Order("name", "queryname", partial(_name_keys, _BY_VALUE), _names, "natural")
LEXICOGRAPHICAL = Order("name", "queryname", partial(_name_keys, _AS_BYTES), _names, "lexicographical")
"""That of Picard, and of samtools sort -N."""
NATURAL_WITH_ZEROS = Order("name", "queryname", partial(_name_keys, _BY_VALUE_AND_ZEROS), _names)
"""That of samtools 1.16. SS has no word for it, so it is read and never written."""


def order_named(by: str, header: BamHeader) -> Order:
    if by == "name":
        return NATURAL
    bits = len(header.sequences).bit_length() or _SEQUENCE_BITS_WITHOUT_HEADER
    return Order("coordinate", "coordinate", partial(_coordinate_keys, bits), partial(_places, bits))
