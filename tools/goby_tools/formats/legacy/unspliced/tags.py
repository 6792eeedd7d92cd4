"""Columns of tags that hold integers or text."""

from typing import NamedTuple

import numpy as np

from goby_py.columns import strings
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, Int64s, offsets_of
from goby_py.kernels.jit import kernel
from goby_py.schemas.alignments_pb2 import Tag

_INTEGER, _CHARACTER, _STRING, _HEX = ord("i"), int(Tag.CHARACTER), int(Tag.STRING), int(Tag.HEX)
_COLON, _MINUS, _ZERO, _FIRST_PRINTED, _LAST_PRINTED = b":-0!~"
_PREFIX = len("NM:i:")
_SAFE_DIGITS = 9
_TYPE_STARTS = np.array([-1 << 15, -1 << 7, 0, 1 << 8, 1 << 16])
_INTEGER_TYPES = np.array([Tag.INT32, Tag.INT16, Tag.INT8, Tag.UINT8, Tag.UINT16, Tag.UINT32])


class Tags(NamedTuple):
    owners: Int64s
    names: Int64s
    """Both letters, the first in the low byte."""
    types: Int64s
    """SAM's letter, or zero for a tag that was not understood."""
    integers: Int64s
    texts: Texts


def parse_tags(owners: Int64s, stated: Texts) -> Tags:
    names, types, integers = np.zeros((3, stated.rows), np.int64)
    _parse(stated, names, types, integers)
    lengths = np.where((types == 0) | (types == _INTEGER), 0, stated.lengths - _PREFIX)
    return Tags(owners, names, types, integers, strings.gather(stated.data, stated.bounds[1:] - lengths, lengths))


@kernel
def _parse(stated: Texts, names: Int64s, types: Int64s, integers: Int64s) -> None:
    data = stated.data
    for row in range(len(names)):
        at, end = stated.bounds[row], stated.bounds[row + 1]
        if end - at < _PREFIX or data[at + 2] != _COLON or data[at + 4] != _COLON:
            continue
        first, second, letter, start = data[at], data[at + 1], data[at + 3], at + _PREFIX
        is_good = min(first, second) >= _FIRST_PRINTED and max(first, second) <= _LAST_PRINTED
        if letter == _INTEGER:
            is_negative = start < end and data[start] == _MINUS
            is_good &= 0 < end - start - is_negative <= _SAFE_DIGITS
            value = 0
            for place in range(start + is_negative, end):
                is_good &= _ZERO <= data[place] <= _ZERO + 9
                value = 10 * value + data[place] - _ZERO
            integers[row] = -value if is_negative else value
        else:
            is_good &= letter in (_STRING, _HEX) or (letter == _CHARACTER and end - start == 1)
            for place in range(start, end):
                is_good &= data[place] != 0
        names[row], types[row] = first + 256 * second, letter if is_good else 0


def unstated(stated: Tags, name: bytes, wanted: Bools, values: Int64s | Texts) -> Tags:
    """Return a tag for each record that wants one and states none of that name. Each record has a value."""
    code, wanted = int.from_bytes(name, "little"), wanted.copy()
    wanted[stated.owners[stated.names == code]] = False
    rows = np.flatnonzero(wanted)
    names = np.full_like(rows, code)
    if isinstance(values, Texts):
        return Tags(rows, names, np.full_like(rows, _STRING), np.zeros_like(rows), strings.take(values, rows))
    return Tags(rows, names, np.full_like(rows, _INTEGER), values[rows], Texts.empty(len(rows)))


def tag_columns(count: int, groups: list[Tags]) -> dict[str, Column]:
    """A record has its tags in the order of the groups."""
    owners, names, types, integers = map(np.concatenate, zip(*(group[:-1] for group in groups), strict=True))
    order = np.argsort(owners, kind="stable")
    texts = strings.take(strings.concatenate(*(group.texts for group in groups)), order)
    is_integer = types[order] == _INTEGER
    integers = integers[order] * is_integer
    types = np.where(is_integer, _INTEGER_TYPES[np.searchsorted(_TYPE_STARTS, integers, "right")], types[order])
    return {
        "tags": Column(offsets=offsets_of(np.bincount(owners, minlength=count))),
        "tags.name": Column(names[order].astype("<u2").view(np.uint8), 2 * np.arange(len(order) + 1)),
        "tags.type": Column(types.astype(np.int32)),
        "tags.integer": Column(integers, present=is_integer),
        "tags.text": Column(texts.data, texts.bounds, present=~is_integer),
    }
