"""Carries SAM's positions and template lengths past BAM's 32 bits, through the BAM stream that htslib converts.

On the way in, a number that is too large is put aside and a small one takes its place. On the way out, it travels in a
last tag. Each step works on any run of whole lines or records.
"""

import re
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.strings import interleave
from goby_py.kernels.arrays import Bools, Bytes, Int64Matrix, Int64s, as_bytes
from goby_py.kernels.intrinsics import find_byte, load, store
from goby_py.kernels.jit import helper, kernel
from goby_tools.formats.base import numbered

PATHS = ("position", "mate.position", "template_length")
LARGEST = (1 << 31) - 1
"""In BAM."""

_POSITION, _MATE_POSITION, _TEMPLATE_LENGTH = 3, 7, 8
_FROM_ONE = np.array([1, 1, 0])
_TAB, _LINE_FEED, _ZERO, _PLUS, _MINUS = b"\t\n0+-"
_MOST_BEFORE_A_DIGIT = (1 << 61) // 10
_FEWEST_DIGITS = 10
_TAG = b"\x7f\x7f"  # No SAM tag has this name.
_CARRYING = re.compile(
    rb"^((?:[^\t\n]*\t){3})\d+((?:\t[^\t\n]*){3}\t)\d+\t\d+(.*)\t%b:Z:(\S+) (\S+) (\S+)$" % _TAG, re.MULTILINE
)


class Aside(NamedTuple):
    rows: Int64s
    values: Int64Matrix
    """For each of `rows`, its PATHS as SAM writes them: zero for those that stayed."""


def put_aside(lines: bytes, count: int) -> tuple[bytes, Aside]:
    """Return `count` lines of records with only numbers that BAM can hold, and those that it cannot."""
    values, ends = np.zeros((2, count, len(PATHS)), np.int64)
    if not _find_far(as_bytes(lines), values, ends):
        return lines, Aside(np.zeros(0, np.int64), values[:0].copy())
    text, rows = as_bytes(lines).copy(), np.flatnonzero(values.any(axis=1))
    _write_ones(text, ends[values != 0])
    return text.tobytes(), Aside(rows, values[rows])


@kernel
def _find_far(text: Bytes, values: Int64Matrix, ends: Int64Matrix) -> int:
    """Set the values that are too large, and where their fields end. Return how many there are."""
    at = found = 0
    for row in range(len(values)):
        line_end = find_byte(text, at, len(text), _LINE_FEED)
        for field in range(_TEMPLATE_LENGTH + 1):
            end = find_byte(text, min(at, line_end), line_end, _TAB)
            if end - at >= _FEWEST_DIGITS and (field == _POSITION or field >= _MATE_POSITION):
                value, is_length = _number(text, at, end), field == _TEMPLATE_LENGTH
                if (value > LARGEST or value < -LARGEST - 1) if is_length else value - 1 > LARGEST:
                    which = 0 if field == _POSITION else field - _MATE_POSITION + 1
                    values[row, which], ends[row, which] = value, end
                    found += 1
            at = end + 1
        at = line_end + 1
    return found


@helper
def _number(text: Bytes, start: int, end: int) -> int:
    """Return zero for what is no number or too large a one, which htslib then refuses."""
    sign, value = load(text, start), 0
    for at in range(start + (sign in (_PLUS, _MINUS)), end):
        if not 0 <= load(text, at) - _ZERO <= 9 or value >= _MOST_BEFORE_A_DIGIT:
            return 0
        value = 10 * value + load(text, at) - _ZERO
    return -value if sign == _MINUS else value


@kernel
def _write_ones(text: Bytes, ends: Int64s) -> None:
    """Each field keeps its width. It is not zero, since to htslib that position means unmapped."""
    for end in ends:
        store(text, end - 1, _ZERO + 1)
        at = end - 2
        while load(text, at) != _TAB:
            store(text, at, _ZERO)
            at -= 1


def put_back(batch: Batch, aside: Aside) -> Batch:
    """Undo `put_aside`, on the records that its lines became."""
    columns = {}
    for path, values, first in zip(PATHS, aside.values.T, _FROM_ONE, strict=True):
        numbers = batch.numbers(path).copy()
        numbers[aside.rows[values != 0]] = values[values != 0] - first
        columns[path] = Column(numbers)
    return batch.replacing(columns)


def is_far(batch: Batch) -> Bools:
    """By record."""
    found = np.zeros(batch.count, np.bool_)
    for path in PATHS:
        found |= (batch.numbers(path) > LARGEST) | (batch.numbers(path) < -LARGEST - 1)
    return found


def carried(batch: Batch, far: Bools) -> tuple[Batch, Texts]:
    """Return records that BAM can hold, and for each the bytes of the tag that carries what it could not."""
    rows, pieces = np.flatnonzero(far), 2 * len(PATHS) + 1

    def repeated(text: bytes) -> Texts:
        return Texts(np.arange(len(rows) + 1) * len(text), as_bytes(text * len(rows)))

    parts = [repeated(_TAG + b"Z")]
    for path, first, after in zip(PATHS, _FROM_ONE, (b" ", b" ", b"\0"), strict=True):
        parts += [numbered(batch.numbers(path)[rows] + first), repeated(after)]
    bounds, data = interleave(pieces * batch.count, [(pieces * rows + at, part) for at, part in enumerate(parts)])
    near = batch.replacing({path: Column(np.where(far, 0, batch.numbers(path))) for path in PATHS})
    return near, Texts(bounds[::pieces].copy(), data)


def delivered(lines: bytes) -> bytes:
    """Undo `carried`, on the lines that its records became."""
    return _CARRYING.sub(_in_place, lines) if _TAG in lines else lines


def _in_place(found: re.Match[bytes]) -> bytes:
    return b"%b%b%b%b\t%b%b" % found.group(1, 4, 2, 5, 6, 3)
