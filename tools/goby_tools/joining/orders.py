"""The two orders of alignments, as keys that sort the way samtools does."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_py.alignments import FIRST_READ, LAST_READ, REVERSE
from goby_py.arrays import AnyArray, Bytes, Int64s, first_true
from goby_py.bam_header import BamHeader
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.intrinsics import load, store
from goby_py.jit import kernel
from goby_py.packed import Texts
from goby_tools.formats.alignments import names_of

_UNPLACED = (1 << 30) - 1
_ZERO = ord("0")


def coordinate_keys(batch: Batch) -> Int64s:
    sequences, places = batch.numbers("reference_index"), batch.numbers("position") + 1
    if (row := first_true((places >> 32 != 0) | (sequences >= _UNPLACED))) is not None:
        raise InputError(f"record {batch.first_record + row + 1}: its position is out of BAM's range")
    return np.where(sequences < 0, _UNPLACED, sequences) << 33 | places << 1 | (batch.numbers("flag") & REVERSE != 0)


def _places(keys: AnyArray) -> AnyArray:
    """A sorted file need not order its strands, nor its unplaced reads."""
    return np.minimum(keys, _UNPLACED << 33) >> 1


def name_keys(batch: Batch) -> AnyArray:
    """Numbers within names go by value. Then come a template's first read and its last."""
    names, ends = names_of(batch), (batch.numbers("flag") & (FIRST_READ | LAST_READ)) >> 6
    width = _write_names(names, ends, np.zeros(0, np.uint8), 0)
    keys = np.zeros(batch.count * width, np.uint8)
    _write_names(names, ends, keys, width)
    return keys.view(f"S{width}")


def _names(keys: AnyArray) -> AnyArray:
    """A sorted file need not order the reads of a template."""
    data = keys.copy().view(np.uint8).reshape(len(keys), keys.itemsize)
    data[np.arange(len(keys)), np.char.str_len(keys) - 1] = 0
    return data.view(keys.dtype).reshape(-1)


@kernel
def _write_names(names: Texts, ends: Int64s, keys: Bytes, width: int) -> int:
    """A number becomes "0", its length and its digits. With no width, only return the width that is needed."""
    widest = 2
    for row in range(len(ends)):
        at, end, size = load(names.bounds, row), load(names.bounds, row + 1), 0
        while at < end:
            first = at
            if 0 <= load(names.data, at) - _ZERO <= 9:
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
        if width:
            store(keys, row * width + size + 1, load(ends, row) + 1)
        widest = max(widest, size + 2)
    return widest


class Order(NamedTuple):
    title: str
    stated: str
    """The value of SO in the header."""
    keys: Callable[[Batch], AnyArray]
    essential: Callable[[AnyArray], AnyArray]
    """The part of the keys that must never fall in a sorted file."""


ORDERS = {
    "coordinate": Order("coordinate", "coordinate", coordinate_keys, _places),
    "name": Order("name", "queryname", name_keys, _names),
}


def stated_order(header: BamHeader) -> str | None:
    found = re.match(rb"@HD\b[^\n]*\tSO:(\w+)", header.text)
    return found[1].decode() if found else None


def with_order(header: BamHeader, stated: str) -> BamHeader:
    found = re.match(rb"(@HD\b[^\r\n\0]*)\r?\n?", header.text)
    line, rest = (found[1], header.text[found.end() :]) if found else (b"@HD\tVN:1.6", header.text)
    return BamHeader(
        re.sub(rb"\t(SO|GO|SS):[^\t]*", b"", line) + b"\tSO:%s\n" % stated.encode() + rest, header.sequences
    )
