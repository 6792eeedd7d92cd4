"""Splits records into their fields, and notes in a layout how each was written."""

from typing import NamedTuple

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.columns.strings import write_digits
from goby_py.kernels.arrays import Bytes, as_bytes
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import helper, kernel
from goby_tools.formats.fastx.lines import (
    BASES,
    DESCRIPTION,
    FASTQ,
    GENOME,
    GREATER,
    HASH,
    LINE_FEED,
    LINES,
    MAC_LINES,
    MINUS,
    NAME,
    NINE,
    NO_VALUE,
    PERCENT,
    PLUS,
    QUAL,
    QUALITIES,
    QUALITY_OFFSET,
    RETURN_LINES,
    SEMICOLON,
    SPACE,
    USUAL_LAYOUTS,
    VALUES,
    ZERO,
    line_at,
    skip_space,
    skip_word,
)

_ALL = -1
_LAYOUT_BYTES_PER_RECORD = 32


class Fields(NamedTuple):
    """While a record is parsed, the last bound of each field is where its next byte goes."""

    names: Texts
    descriptions: Texts
    bases: Texts
    qualities: Texts
    layouts: Texts


def parse(records: Texts, format: int, newline: int) -> tuple[Fields, int]:
    """Return the fields, with an empty layout for the usual one; and the number of well-formed records."""
    size = len(records.data)
    rooms = (size, size * (format == GENOME), size, size, 3 * size + _LAYOUT_BYTES_PER_RECORD * records.rows)
    fields = Fields._make(Texts(np.zeros(records.rows + 1, np.int64), np.empty(room, np.uint8)) for room in rooms)
    parsed = _parse(records, format, newline, as_bytes(b"" if format == GENOME else USUAL_LAYOUTS[format]), fields)
    return Fields._make(Texts(bounds, data[: bounds[-1]]) for bounds, data in fields), parsed


@helper
def _append(field: Texts, row: int, data: Bytes, start: int, stop: int) -> None:
    at = load(field.bounds, row)
    copy_items(field.data, at, data, start, stop - start)
    store(field.bounds, row, at + stop - start)


@helper
def _literal(layouts: Texts, row: int, data: Bytes, start: int, stop: int) -> None:
    at = load(layouts.bounds, row)
    for place in range(start, stop):
        store(layouts.data, at, PERCENT)
        at += load(data, place) == PERCENT
        store(layouts.data, at, load(data, place))
        at += 1
    store(layouts.bounds, row, at)


@helper
def _directive(layouts: Texts, row: int, count: int, letter: int) -> None:
    at = load(layouts.bounds, row) + 1
    store(layouts.data, at - 1, PERCENT)
    if count != _ALL:
        at = write_digits(layouts.data, at, count, 1)
    store(layouts.data, at, letter)
    store(layouts.bounds, row, at + 1)


@helper
def _equals(data: Bytes, start: int, stop: int, field: Texts, row: int) -> bool:
    """Whether some bytes are the same as a field of the record being parsed."""
    other = load(field.bounds, row - 1)
    if stop - start != load(field.bounds, row) - other:
        return False
    while start < stop and load(data, start) == load(field.data, other):
        start, other = start + 1, other + 1
    return start == stop


@kernel
def _parse(records: Texts, format: int, newline: int, usual: Bytes, fields: Fields) -> int:
    data = records.data
    for row in range(1, len(records.bounds)):
        for field in fields:
            store(field.bounds, row, load(field.bounds, row - 1))
        at, end = load(records.bounds, row - 1), load(records.bounds, row)
        if format != GENOME or load(data, at) == GREATER:
            at = _parse_title(data, at, end, format, newline, fields, row)
        if format == FASTQ:
            _parse_fastq(data, at, end, newline, fields, row)
        elif format == QUAL:
            if not _parse_values(data, at, end, fields, row):
                return row - 1
        else:
            _parse_letters(data, _parse_even_lines(data, at, end, newline, fields, row), end, newline, fields, row)
        if _equals(usual, 0, len(usual), fields.layouts, row):
            store(fields.layouts.bounds, row, load(fields.layouts.bounds, row - 1))
    return len(records.bounds) - 1


@helper
def _parse_title(data: Bytes, at: int, end: int, format: int, newline: int, fields: Fields, row: int) -> int:
    stop, following = line_at(data, at, end, newline)
    start = skip_space(data, at + 1, stop) if format == GENOME else at + 1
    split = skip_word(data, start, stop) if format == GENOME else stop
    _literal(fields.layouts, row, data, at, start)
    _directive(fields.layouts, row, _ALL, NAME)
    _append(fields.names, row, data, start, split)
    if split < stop:
        _literal(fields.layouts, row, data, split, split + 1)
        _directive(fields.layouts, row, _ALL, DESCRIPTION)
        _append(fields.descriptions, row, data, split + 1, stop)
    _literal(fields.layouts, row, data, stop, following)
    return following


@helper
def _parse_fastq(data: Bytes, at: int, end: int, newline: int, fields: Fields, row: int) -> None:
    first, left = at, 0
    while load(data, at) != PLUS:
        stop, following = line_at(data, at, end, newline)
        only = at == first and load(data, following) == PLUS
        if only or stop > at:
            _directive(fields.layouts, row, _ALL if only else stop - at, BASES)
        _append(fields.bases, row, data, at, stop)
        _literal(fields.layouts, row, data, stop, following)
        at, left = following, left + stop - at

    stop, following = line_at(data, at, end, newline)
    _literal(fields.layouts, row, data, at, at + 1)
    repeats_name = stop > at + 1 and _equals(data, at + 1, stop, fields.names, row)
    if repeats_name:
        _directive(fields.layouts, row, _ALL, NAME)
    _literal(fields.layouts, row, data, stop if repeats_name else at + 1, following)

    at, total = following, left
    if total == 0:
        _directive(fields.layouts, row, _ALL, QUALITIES)
    while left > 0:
        stop, following = line_at(data, at, end, newline)
        if stop > at:
            _directive(fields.layouts, row, _ALL if stop - at == total else stop - at, QUALITIES)
        to = load(fields.qualities.bounds, row)
        for step in range(stop - at):
            store(fields.qualities.data, to + step, load(data, at + step) - QUALITY_OFFSET)
        store(fields.qualities.bounds, row, to + stop - at)
        _literal(fields.layouts, row, data, stop, following)
        at, left = following, left - (stop - at)
    _literal(fields.layouts, row, data, at, end)


@helper
def _is_plain(data: Bytes, start: int, stop: int) -> bool:
    """Whether a line is all letters: not blank, not a comment, and with no space in it."""
    lowest = 255
    for at in range(start, stop):
        lowest = min(lowest, load(data, at))
    return start < stop and lowest > SPACE and load(data, start) != SEMICOLON and load(data, start) != HASH


@helper
def _parse_even_lines(data: Bytes, start: int, end: int, newline: int, fields: Fields, row: int) -> int:
    """Take all the bases at once if their lines are of one width. Return where that stopped."""
    stop, following = line_at(data, start, end, newline)
    at, width, ending, lines = start, stop - start, following - stop, 0
    while ending and following - stop == ending and stop - at <= width and _is_plain(data, at, stop):
        _append(fields.bases, row, data, at, stop)
        is_short, at, lines = stop - at < width, following, lines + 1
        if is_short:
            break
        stop, following = line_at(data, at, end, newline)
    if lines == 0 or skip_space(data, at, end) < end or load(data, at - 1) != newline:
        store(fields.bases.bounds, row, load(fields.bases.bounds, row - 1))
        return start
    if lines == 1:
        _directive(fields.layouts, row, _ALL, BASES)
        return at - ending
    if ending == 2 and newline != LINE_FEED:
        store(fields.bases.bounds, row, load(fields.bases.bounds, row - 1))
        return start
    _directive(
        fields.layouts, row, width, RETURN_LINES if ending == 2 else LINES if newline == LINE_FEED else MAC_LINES
    )
    return at


@helper
def _parse_letters(data: Bytes, at: int, end: int, newline: int, fields: Fields, row: int) -> None:
    """Words are bases. Space and comment lines go in the layout."""
    while at < end:
        stop, following = line_at(data, at, end, newline)
        if load(data, at) != SEMICOLON and load(data, at) != HASH:
            while skip_space(data, at, stop) < stop:
                start = skip_space(data, at, stop)
                _literal(fields.layouts, row, data, at, start)
                at = skip_word(data, start, stop)
                _directive(fields.layouts, row, at - start, BASES)
                _append(fields.bases, row, data, start, at)
        _literal(fields.layouts, row, data, at, following)
        at = following


@helper
def _read_value(data: Bytes, start: int, stop: int) -> int:
    """Return a number from -1 to 254 that is written in the shortest way, as a byte; or else -1."""
    if stop - start == 2 and load(data, start) == MINUS and load(data, start + 1) == ZERO + 1:
        return NO_VALUE
    value = 0
    for at in range(start, stop):
        if not ZERO <= load(data, at) <= NINE or (at > start and value == 0) or value >= NO_VALUE:
            return -1
        value = 10 * value + load(data, at) - ZERO
    return value if value < NO_VALUE else -1


@helper
def _parse_values(data: Bytes, at: int, end: int, fields: Fields, row: int) -> bool:
    while skip_space(data, at, end) < end:
        start, count = skip_space(data, at, end), 0
        _literal(fields.layouts, row, data, at, start)
        while count == 0 or (start < end and load(data, at) == SPACE and load(data, start) > SPACE):
            at, to = skip_word(data, start, end), load(fields.qualities.bounds, row)
            if _read_value(data, start, at) < 0:
                return False
            store(fields.qualities.data, to, _read_value(data, start, at))
            store(fields.qualities.bounds, row, to + 1)
            start, count = at + 1, count + 1
        _directive(fields.layouts, row, _ALL if skip_space(data, at, end) == end else count, VALUES)
    _literal(fields.layouts, row, data, at, end)
    return True
