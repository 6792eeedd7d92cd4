"""Names as a pattern with numbers in it: `run7:1101:0042` is `run7:#:#` with 1101 and 42.

In a pattern, a byte from 0x80 up stands for a number, and says how to write it.
"""

from dataclasses import dataclass

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import (
    NumberModel,
    TextModel,
    read_numbers,
    read_texts,
    write_numbers,
    write_texts,
)
from goby_codecs.models.sources import LOCAL_IDS, Extended, Sources
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import hashes, write_digits
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counts_of, offsets_within, owners_of, ranges
from goby_py.kernels.intrinsics import load, shift_right, store
from goby_py.kernels.jit import helper, quick_kernel

DECIMAL = 0x80
"""Plus the number of digits to pad to, less one."""
HEXADECIMAL = 0xA0
"""Plus the number of lower-case digits, less one."""
RAW_BYTE = 0xC0
MOST_DIGITS = 18
_MOST_HEX_DIGITS = 15
_LONGEST_NUMBER = 32
_ZERO, _LOWER_A = b"0a"

WHOLE_WORDS, ALL_DIGITS, HEX_WORDS = range(3)
"""What an encoder takes for a number: a word of digits; any run of digits; a word of hexadecimal digits."""

MOST_COLUMNS = len(LOCAL_IDS) - 1
"""The last column takes all further numbers."""
NANOSECONDS_PER_COLUMN = 50_000

_OTHER, _LETTER, _HEX_LETTER, _DIGIT = range(4)
_CLASSES = np.zeros(256, np.uint8)
for _class, _members in ((_LETTER, b"AZ"), (_LETTER, b"az"), (_HEX_LETTER, b"af"), (_DIGIT, b"09")):
    _CLASSES[_members[0] : _members[1] + 1] = _class


def tokenize(texts: Texts, rule: int) -> tuple[Texts, Int64s, Int64s]:
    """Return the patterns, the numbers, and the offsets of each row's numbers."""
    patterns = Texts(np.zeros(texts.rows + 1, np.int64), np.empty(len(texts.data), np.uint8))
    numbers, offsets = np.empty(len(texts.data), np.int64), np.zeros(texts.rows + 1, np.int64)
    _split_numbers(texts, rule, patterns, numbers, offsets)
    return Texts(patterns.bounds, patterns.data[: patterns.bounds[-1]]), numbers[: offsets[-1]], offsets


def fill_patterns(patterns: Texts, numbers: Int64s) -> Texts:
    room = len(patterns.data) + _LONGEST_NUMBER * len(numbers)
    texts = Texts(
        np.zeros(patterns.rows + 1, np.int64),
        np.empty(min(room, limits.CHUNK_BYTES + _LONGEST_NUMBER), np.uint8),
    )
    if not _join_numbers(patterns, numbers, texts):
        raise DamagedArchiveError(
            "a pattern has an unknown marker or a negative number, or the names are too long", "coded-data"
        )
    return Texts(texts.bounds, texts.data[: texts.bounds[-1]])


class Columns:
    """Walks the numbers column by column. Each may be predicted from the pattern and from those before it."""

    def __init__(self, patterns: Texts, offsets: Int64s, sources: Sources) -> None:
        self._offsets, self._counts, self._sources = offsets, counts_of(offsets), sources
        self._parts = [hashes(patterns)]
        self.count = min(int(self._counts.max()), MOST_COLUMNS)

    def locate(self, column: int) -> tuple[Int64s, Sources]:
        """Return where a column's numbers are among all, and their sources."""
        sources: Sources = Extended(self._sources, self._parts[:], [0, *range(max(column - 3, 1), column + 1)])
        if column == MOST_COLUMNS - 1:
            extra = np.maximum(self._counts - column, 0)
            return ranges(self._offsets[:-1] + column, extra), sources.subset(owners_of(extra))
        rows = np.flatnonzero(self._counts > column)
        return self._offsets[rows] + column, sources if len(rows) == sources.rows else sources.subset(rows)

    def done(self, column: int, values: Int64s) -> None:
        if column < MOST_COLUMNS - 1:
            self._parts.append(np.zeros(len(self._counts), np.int64))
            self._parts[-1][self._counts > column] = values


@dataclass(frozen=True)
class Tokens(TextModel, id=21):
    rule: int
    patterns: TextModel
    columns: tuple[NumberModel, ...]
    """The last one serves any further columns."""

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        patterns, numbers, offsets = tokenize(texts, self.rule)
        write_texts(sink, self.patterns, patterns, sources)
        columns = Columns(patterns, offsets, sources)
        for column in range(columns.count):
            places, known = columns.locate(column)
            write_numbers(sink, self.columns[min(column, len(self.columns) - 1)], numbers[places], known)
            columns.done(column, numbers[places])
        sink.work += 3 * len(texts.data) + columns.count * NANOSECONDS_PER_COLUMN

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        patterns = read_texts(cursor, sources)
        offsets = offsets_within(np.flatnonzero(patterns.data >= DECIMAL), patterns.bounds)
        numbers = np.empty(limits.check(int(offsets[-1]), limits.COLUMN_ITEMS, "a count of numbers"), np.int64)
        columns = Columns(patterns, offsets, sources)
        for column in range(columns.count):
            places, known = columns.locate(column)
            numbers[places] = values = read_numbers(cursor, known)
            columns.done(column, values)
        return fill_patterns(patterns, numbers)


@helper
def _scan_word(data: Bytes, at: int, end: int, least: int) -> tuple[int, int]:
    """Return where the run of bytes of class `least` or above ends, and the lowest class in it."""
    lowest = _DIGIT
    while at < end and load(_CLASSES, load(data, at)) >= least:
        lowest = min(lowest, load(_CLASSES, load(data, at)))
        at += 1
    return at, lowest


@quick_kernel
def _split_numbers(texts: Texts, rule: int, patterns: Texts, numbers: Int64s, offsets: Int64s) -> None:
    data, written, count = texts.data, 0, 0
    for row in range(len(offsets) - 1):
        at, end = load(texts.bounds, row), load(texts.bounds, row + 1)
        while at < end:
            stop, lowest = _scan_word(data, at, end, _DIGIT if rule == ALL_DIGITS else _LETTER)
            marker, value = load(data, at), 0
            if marker >= DECIMAL:
                marker, value, stop = RAW_BYTE, marker, at + 1
            elif stop > at + 3 and rule == HEX_WORDS and lowest >= _HEX_LETTER:
                stop = min(stop, at + _MOST_HEX_DIGITS)
                marker = HEXADECIMAL + stop - at - 1
                for place in range(at, stop):
                    value = value << 4 | (load(data, place) & 15) + 9 * (load(data, place) >> 6)
            elif stop > at and lowest == _DIGIT:
                stop = min(stop, at + MOST_DIGITS)
                marker = DECIMAL + (stop - at - 1 if marker == _ZERO else 0)
                for place in range(at, stop):
                    value = 10 * value + load(data, place) - _ZERO
            else:
                for place in range(at, max(stop, at + 1)):
                    store(patterns.data, written, load(data, place))
                    written += 1
                at = max(stop, at + 1)
                continue
            store(patterns.data, written, marker)
            store(numbers, count, value)
            at, written, count = stop, written + 1, count + 1
        store(patterns.bounds, row + 1, written)
        store(offsets, row + 1, count)


@quick_kernel
def _join_numbers(patterns: Texts, numbers: Int64s, texts: Texts) -> bool:
    out, at, count = texts.data, 0, 0
    for row in range(len(patterns.bounds) - 1):
        for place in range(load(patterns.bounds, row), load(patterns.bounds, row + 1)):
            marker = load(patterns.data, place)
            if at + (1 if marker < DECIMAL else _LONGEST_NUMBER) > len(out):
                return False
            if marker < DECIMAL:
                store(out, at, marker)
                at += 1
                continue
            value, width = load(numbers, count), (marker & 31) + 1
            count += 1
            if marker < HEXADECIMAL and value >= 0:
                at = write_digits(out, at, value, width)
            elif HEXADECIMAL <= marker < HEXADECIMAL + _MOST_HEX_DIGITS:
                for digit in range(width):
                    nibble = shift_right(value, 4 * (width - 1 - digit)) & 15
                    store(out, at + digit, nibble + (_ZERO if nibble < 10 else _LOWER_A - 10))
                at += width
            elif marker == RAW_BYTE:
                store(out, at, value)
                at += 1
            else:
                return False
        store(texts.bounds, row + 1, at)
    return True
