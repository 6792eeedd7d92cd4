"""BAM records to columns."""

from typing import NamedTuple

import numpy as np

from goby_py.alignments import ARRAY_TAG
from goby_py.arrays import Bools, Bytes, Int32s, Int64s, UInt16s, first_true, offsets_of, ranges
from goby_py.batch import Batch, Column
from goby_py.errors import InputError
from goby_py.intrinsics import load, read16, read32, read64, store, write16
from goby_py.jit import kernel
from goby_py.packed import Texts, narrow
from goby_py.schema import Schema
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.texts import gather
from goby_tools.formats.bam import record
from goby_tools.formats.bam.record import (
    ARRAY,
    BASE_LETTERS,
    CHARACTER,
    DOUBLE,
    FIXED_SIZE,
    FLOAT,
    HEX,
    NO_QUALITY,
    STRING,
    VALUE_SIZES,
)

_SMALLEST_TAG = 4
_SIGNED_LETTER = 0x20  # Lower-case type letters are the signed ones.
_BASE_PAIRS = BASE_LETTERS.repeat(16).astype(np.uint16) | np.tile(BASE_LETTERS, 16).astype(np.uint16) << 8


class Tags(NamedTuple):
    offsets: Int64s
    """By record. The others are by tag."""
    names: UInt16s
    types: Int32s
    starts: Int64s
    values: Int64s
    """A number (a float's bits), the length of a string, or the number of elements of an array."""


def parse_records(data: Bytes, bounds: Int64s, first: int, sequences: int) -> Batch:
    """Parse the records between `bounds`. `first` records precede them; the header lists `sequences`."""
    starts, ends, count = bounds[:-1], bounds[1:], len(bounds) - 1

    def refuse(wrong: Bools, cause: str) -> None:
        if (row := first_true(wrong)) is not None:
            raise InputError(f"record {first + row + 1}: {cause}")

    fixed = gather(data, starts, np.full(count, FIXED_SIZE)).data.view(record.FIXED)
    name_lengths, operations, base_counts = (
        fixed[name].astype(np.int64) for name in ("name_length", "operations", "base_count")
    )
    cigar_at = starts + FIXED_SIZE + name_lengths
    bases_at = cigar_at + 4 * operations
    qualities_at = bases_at + (base_counts + 1) // 2
    tags_at = qualities_at + base_counts
    refuse(tags_at > ends, "its name, CIGAR and bases are longer than the record")
    refuse((name_lengths == 0) | (data[cigar_at - 1] != 0), "its name does not end in a NUL byte")
    for path in ("reference_index", "mate.reference_index"):
        refuse((fixed[path] < -1) | (fixed[path] >= sequences), f"its {path} is not in the header")

    layout = Schema.of(Alignment).layout
    columns = {path: Column(fixed[path].astype(layout.by_path[path].dtype)) for path in record.COPIED}
    cigar = gather(data, cigar_at, 4 * operations).data.view(np.uint32)
    bases = Texts(offsets_of(base_counts), np.empty(base_counts.sum() + 1, np.uint8))
    quality_counts = np.empty(count, np.int64)
    _unpack_bases(data, bases_at, bases, quality_counts)
    padding = (data[qualities_at - 1] & 15) * (base_counts & 1)
    columns |= {
        "name": _text_column(gather(data, starts + FIXED_SIZE, name_lengths - 1)),
        "cigar": Column(offsets=offsets_of(operations)),
        "cigar.kind": Column((cigar & 15).view(np.int32)),
        "cigar.length": Column(cigar >> 4),
        "mate": Column(),
        "bases": Column(bases.data[:-1], bases.bounds),
        "qualities": _text_column(gather(data, qualities_at, quality_counts)),
    }
    batch = Batch(layout, count, columns)
    batch.first_record = first
    for path, values, stated in (
        ("bin", fixed["bin"], fixed["bin"] != record.index_bins(batch)),
        ("base_padding", padding, padding != 0),
    ):
        if stated.any():
            columns[path] = Column((values * stated).astype(np.uint32), present=stated)

    most = int((ends - tags_at).sum()) // _SMALLEST_TAG
    tags = Tags(np.zeros(count + 1, np.int64), *(np.empty(most, kind) for kind in ("u2", "i4", "i8", "i8")))
    parsed = _find_tags(data, tags_at, ends, tags)
    refuse(np.arange(count) == parsed, "a tag is cut short or has an unknown type")
    columns |= _tag_columns(data, Tags._make([tags.offsets, *(array[: tags.offsets[-1]] for array in tags[1:])]))
    return batch


def _text_column(texts: Texts) -> Column:
    return Column(texts.data, texts.bounds)


def _tag_columns(data: Bytes, tags: Tags) -> dict[str, Column]:
    types, values = tags.types, tags.values
    used = record.types_in(types)
    integer, text = record.IS_INTEGER.take(types), record.IS_TEXT.take(types)
    where = np.flatnonzero(text)
    columns = {
        "tags": Column(offsets=tags.offsets),
        "tags.name": Column(tags.names.view(np.uint8), np.arange(0, 2 * len(types) + 1, 2)),
        "tags.type": Column(types),
        "tags.integer": Column(values * integer, present=integer),
        "tags.text": Column(
            gather(data, tags.starts[where], values[where]).data, offsets_of(values * text), present=text
        ),
    }
    for path, letter, dtype in (("tags.real", FLOAT, "float32"), ("tags.wide_real", DOUBLE, "float64")):
        if letter in used:
            columns[path] = Column(narrow(values * (types == letter), dtype), present=types == letter)
    for path, letters, dtype in (("tags.integers", b"cCsSiI", "int64"), ("tags.reals", b"f", "float32")):
        if array_types := [ARRAY_TAG + letter for letter in letters if ARRAY_TAG + letter in used]:
            offsets = offsets_of(values * np.isin(types, array_types))
            elements = np.empty(offsets[-1], dtype)
            for array_type in array_types:
                where, element = (
                    np.flatnonzero(types == array_type),
                    record.NUMBER_TYPES[array_type - ARRAY_TAG],
                )
                found = gather(data, tags.starts[where], values[where] * element.itemsize).data.view(element)
                elements[ranges(offsets[where], values[where])] = found
            columns[path] = Column(elements, offsets=offsets)
    return columns


@kernel
def _unpack_bases(data: Bytes, starts: Int64s, bases: Texts, quality_counts: Int64s) -> None:
    """`bases.data` has a spare byte. A record whose qualities are all missing gets a count of zero."""
    for row in range(len(starts)):
        start, to = load(starts, row), load(bases.bounds, row)
        count = load(bases.bounds, row + 1) - to
        pairs = (count + 1) >> 1
        for pair in range(pairs):
            write16(bases.data, to + 2 * pair, load(_BASE_PAIRS, load(data, start + pair)))
        missing = 0
        while missing < count and load(data, start + pairs + missing) == NO_QUALITY:
            missing += 1
        store(quality_counts, row, 0 if missing == count else count)


@kernel
def _find_tags(data: Bytes, starts: Int64s, ends: Int64s, tags: Tags) -> int:
    """Return the number of records before the first with a malformed tag."""
    tag = 0
    for row in range(len(starts)):
        at, end = load(starts, row), load(ends, row)
        while at < end:
            if at + _SMALLEST_TAG > end:
                return row
            store(tags.names, tag, read16(data, at))
            letter = load(data, at + 2)
            at += 3
            size = load(VALUE_SIZES, letter)
            if letter in (STRING, HEX):
                while at + size < end and load(data, at + size):
                    size += 1
                value, size = size, size + 1
            elif letter == ARRAY and at + 5 <= end:
                letter, value = load(data, at), read32(data, at + 1)
                if letter in (CHARACTER, DOUBLE) or not load(VALUE_SIZES, letter):
                    return row
                at, size, letter = at + 5, value * load(VALUE_SIZES, letter), letter + ARRAY_TAG
            elif size == 0 or at + size > end:
                return row
            elif size == 8:
                value = read64(data, at)
            elif letter == CHARACTER:
                value = 1
            else:
                value = load(data, at) if size == 1 else read16(data, at) if size == 2 else read32(data, at)
                if letter & _SIGNED_LETTER:
                    value = value << (64 - 8 * size) >> (64 - 8 * size)
            if at + size > end:
                return row
            store(tags.types, tag, letter)
            store(tags.starts, tag, at)
            store(tags.values, tag, value)
            at += size
            tag += 1
        store(tags.offsets, row + 1, tag)
    return len(starts)
