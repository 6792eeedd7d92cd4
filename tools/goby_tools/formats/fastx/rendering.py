"""Writes records out again by their layouts."""

import re
from collections.abc import Callable

import numpy as np

from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import first_equal, take, write_digits
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bytes, as_bytes, offsets_of
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import helper, kernel
from goby_tools.formats.fastx.lines import (
    BASES,
    DESCRIPTION,
    FASTQ,
    LINE_FEED,
    LINES,
    MAC_LINES,
    MINUS,
    NAME,
    NINE,
    NO_VALUE,
    PERCENT,
    QUAL,
    QUALITIES,
    QUALITY_OFFSET,
    RETURN,
    RETURN_LINES,
    SPACE,
    USUAL_LAYOUTS,
    VALUES,
    ZERO,
)
from goby_tools.formats.fastx.parsing import Fields

_DIRECTIVE = re.compile(rb"%(\d*)(.)", re.DOTALL)
_MOST_BYTES = 2 * limits.CHUNK_BYTES


def render(fields: Fields, format: int, first_record: int) -> Texts:
    """Return each record's text."""
    usual, bounds = as_bytes(USUAL_LAYOUTS[format]), np.zeros(fields.names.rows + 1, np.int64)
    wanted = (format != QUAL, format in (FASTQ, QUAL))
    done = _render(fields, usual, *wanted, Texts(bounds, np.zeros(0, np.uint8)))
    if done < fields.names.rows:
        raise InputError(
            f"record {first_record + done + 1}: its layout does not fit its bases and qualities", "records"
        )
    out = Texts(bounds, np.empty(bounds[-1], np.uint8))
    _render(fields, usual, *wanted, out)
    return out


def map_layouts(layouts: Texts, change: Callable[[bytes], bytes]) -> Texts:
    """Apply a change to each distinct layout."""
    if not len(layouts.data):
        return layouts
    firsts, places = np.unique(first_equal(layouts), return_inverse=True)
    changed = [change(layouts.item(row)) for row in firsts]
    return take(Texts(offsets_of(np.array([len(item) for item in changed])), as_bytes(b"".join(changed))), places)


def with_line_feeds(layout: bytes) -> bytes:
    """Return a layout that writes the same lines, less the blank ones, each ending in a line feed."""
    layout = _DIRECTIVE.sub(lambda found: b"%" + found[1] + (b"L" if found[2] in b"WM" else found[2]), layout)
    lines = [line for line in re.split(rb"\r\n|\r|\n", layout) if line.strip() and line[:1] not in b";#"]
    text = b"".join(line if re.fullmatch(rb"%\d+L\s*", line) else line + b"\n" for line in lines)
    return re.sub(rb"(?<=%\d)(\d*L)[ \t]+$", rb"\1", text)


def with_line_end(layout: bytes) -> bytes:
    """Return a layout that can be followed by another record: it ends its last line, and no more."""
    ending = re.search(rb"(\r\n|\r|\n|%\d+[LWM])\s*\Z", layout)
    if ending or not layout:
        return layout[: ending.end(1)] if ending else layout
    return layout + (b"\r\n" if b"\r\n" in layout else b"\n")


@helper
def _put(out: Bytes, at: int, source: Bytes, start: int, count: int) -> int:
    if len(out):
        copy_items(out, at, source, start, count)
    return at + count


@helper
def _put_byte(out: Bytes, at: int, value: int) -> int:
    if len(out):
        store(out, at, value)
    return at + 1


@helper
def _put_lines(out: Bytes, at: int, bases: Bytes, start: int, end: int, width: int, letter: int) -> int:
    for line in range(start, end, width):
        at = _put(out, at, bases, line, min(width, end - line))
        at = at if letter == LINES else _put_byte(out, at, RETURN)
        at = at if letter == MAC_LINES else _put_byte(out, at, LINE_FEED)
    return at


@helper
def _put_values(out: Bytes, at: int, values: Bytes, start: int, end: int) -> int:
    for place in range(start, end):
        value = load(values, place)
        at = _put_byte(out, at, SPACE) if place > start else at
        if value == NO_VALUE:
            at, value = _put_byte(out, at, MINUS), 1
        at = write_digits(out, at, value, 1) if len(out) else at + 1 + (value > 9) + (value > 99)
    return at


@helper
def _put_field(out: Bytes, at: int, field: Texts, row: int) -> int:
    return _put(out, at, field.data, load(field.bounds, row), load(field.bounds, row + 1) - load(field.bounds, row))


@kernel
def _render(fields: Fields, usual: Bytes, has_bases: bool, has_qualities: bool, out: Texts) -> int:
    """With no room in `out`, only its bounds are set. Return the number of records that fit their layouts."""
    at = 0
    for row in range(len(out.bounds) - 1):
        layout, place, end = fields.layouts.data, load(fields.layouts.bounds, row), load(fields.layouts.bounds, row + 1)
        if place == end:
            layout, place, end = usual, 0, len(usual)
        base, last_base = load(fields.bases.bounds, row), load(fields.bases.bounds, row + 1)
        quality, last_quality = load(fields.qualities.bounds, row), load(fields.qualities.bounds, row + 1)
        while place < end:
            letter, place, count = load(layout, place), place + 1, -1
            if letter != PERCENT:
                at = _put_byte(out.data, at, letter)
                continue
            while place < end and ZERO <= load(layout, place) <= NINE and count < _MOST_BYTES:
                count, place = 10 * max(count, 0) + load(layout, place) - ZERO, place + 1
            letter, place = load(layout, place) if place < end else 0, place + 1
            if letter == NAME:
                at = _put_field(out.data, at, fields.names, row)
            elif letter == DESCRIPTION:
                at = _put_field(out.data, at, fields.descriptions, row)
            elif letter == BASES and count <= last_base - base:
                count = last_base - base if count < 0 else count
                at, base = _put(out.data, at, fields.bases.data, base, count), base + count
            elif letter in (LINES, RETURN_LINES, MAC_LINES) and count > 0:
                at, base = _put_lines(out.data, at, fields.bases.data, base, last_base, count, letter), last_base
            elif letter in (QUALITIES, VALUES) and count <= last_quality - quality:
                count = last_quality - quality if count < 0 else count
                if letter == VALUES:
                    at = _put_values(out.data, at, fields.qualities.data, quality, quality + count)
                else:
                    for step in range(count if len(out.data) else 0):
                        store(out.data, at + step, load(fields.qualities.data, quality + step) + QUALITY_OFFSET)
                    at += count
                quality += count
            elif letter == PERCENT:
                at = _put_byte(out.data, at, PERCENT)
            else:
                return row
        if (has_bases and base < last_base) or (has_qualities and quality < last_quality) or at > _MOST_BYTES:
            return row
        store(out.bounds, row + 1, at)
    return len(out.bounds) - 1
