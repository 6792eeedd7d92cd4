"""BAM records to columns."""

from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts, narrow
from goby_py.columns.strings import gather
from goby_py.columns.widths import widen_lists
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Bytes, Int32s, Int64s, UInt16s, UInt32s, first_true, offsets_of, ranges
from goby_py.kernels.intrinsics import copy_items, load, prefetch, read16, read32, read64, store, write16
from goby_py.kernels.jit import helper, kernel
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.sequences.alignments import ARRAY_TAG
from goby_tools.formats.bam import record
from goby_tools.formats.bam.record import (
    ARRAY,
    BASE_LETTERS,
    CHARACTER,
    DOUBLE,
    FIXED_SIZE,
    FLOAT,
    HEX,
    IS_INTEGER,
    IS_TEXT,
    NO_QUALITY,
    STRING,
    VALUE_SIZES,
)

_SMALLEST_TAG = 4
_USUAL_TAGS, _SPARE_TAGS = 32, 1 << 14
"""Room is first made for so many tags a record, and so many more. Long tags would otherwise take 8 times their size."""
_SOUND, _NO_NAME, _BAD_TAG, _NO_ROOM = range(4)
_SIGNED_LETTER = 0x20  # Lower-case type letters are the signed ones.
_BASE_PAIRS = BASE_LETTERS.repeat(16).astype(np.uint16) | np.tile(BASE_LETTERS, 16).astype(np.uint16) << 8


_NAME_LENGTH, _OPERATIONS, _BASE_COUNT = (
    record.FIXED_FIELDS[name][0] for name in ("name_length", "operations", "base_count")
)


class Parts(NamedTuple):
    """The parts of records that vary in size, tags aside."""

    names: Texts
    cigar_offsets: Int64s
    cigar: UInt32s
    bases: Texts
    padding: UInt32s
    qualities: Texts


class Tags(NamedTuple):
    offsets: Int64s
    """By record. The others are by tag."""
    names: UInt16s
    types: Int32s
    integers: Int64s
    is_integer: Bools
    texts: Texts
    is_text: Bools
    others: Int64s
    """Set for the other types only: a float's bits, or where an array's count is."""


def parse_records(data: Bytes, bounds: Int64s, first: int, sequences: int) -> Batch:
    """Parse the records between `bounds`. `first` records precede them; the header lists `sequences`."""
    count, layout = len(bounds) - 1, Schema.of(Alignment).layout

    def refuse(row: int | None, cause: str) -> None:
        if row is not None and row < count:
            raise InputError(f"record {first + row + 1}: {cause}")

    fixed, offsets = np.empty(count, record.FIXED), np.zeros((5, count + 1), np.int64)
    row, tag_bytes = _measure(data, bounds, fixed.view(np.uint8), *offsets[:3])
    refuse(row, "its name, CIGAR and bases are longer than the record")
    columns = {path: Column(fixed[path].astype(layout.by_path[path].dtype)) for path in record.COPIED}
    for path in ("reference_index", "mate.reference_index"):
        indices = np.asarray(columns[path].values)
        refuse(first_true((indices < -1) | (indices >= sequences)), f"its {path} is not in the header")

    name_bytes, operations, base_count = offsets[:3, -1].tolist()
    parts = Parts(
        Texts(offsets[0], np.empty(name_bytes, np.uint8)),
        offsets[1],
        np.empty(operations, np.uint32),
        Texts(offsets[2], np.empty(base_count + 1, np.uint8)),
        np.empty(count, np.uint32),
        Texts(offsets[3], np.empty(base_count, np.uint8)),
    )
    most = tag_bytes // _SMALLEST_TAG
    for room in min(_USUAL_TAGS * count + _SPARE_TAGS, most), most:
        names, types, integers, is_integer, is_text, others = (np.empty(room, kind) for kind in "Hiq??q")
        texts = Texts(np.empty(room + 1, np.int64), np.empty(tag_bytes, np.uint8))
        tags = Tags(offsets[4], names, types, integers, is_integer, texts, is_text, others)
        row, fault = _split_records(data, bounds, parts, tags)
        if fault != _NO_ROOM:
            break
    cause = "its name does not end in a NUL byte" if fault == _NO_NAME else "a tag is cut short or has an unknown type"
    refuse(row, cause)
    columns |= {
        "name": Column(parts.names.data, parts.names.bounds),
        "cigar": Column(offsets=parts.cigar_offsets),
        "cigar.kind": Column((parts.cigar & 15).view(np.int32)),
        "cigar.length": Column(parts.cigar >> 4),
        "mate": Column(),
        "bases": Column(parts.bases.data[:-1], parts.bases.bounds),
        "qualities": Column(parts.qualities.data[: parts.qualities.bounds[-1]], parts.qualities.bounds),
        **_tag_columns(data, tags),
    }
    batch = Batch(layout, count, columns)
    batch.first_record = first
    for path, values, stated in (
        ("bin", fixed["bin"], fixed["bin"] != record.index_bins(batch)),
        ("base_padding", parts.padding, parts.padding != 0),
    ):
        if stated.any():
            columns[path] = Column((values * stated).astype(np.uint32), present=stated)
    return batch


def _tag_columns(data: Bytes, tags: Tags) -> dict[str, Column]:
    count = int(tags.offsets[-1])
    types, values, bounds = tags.types[:count], tags.others[:count], tags.texts.bounds[: count + 1]
    used = record.types_in(types)
    columns = {
        "tags": Column(offsets=tags.offsets),
        "tags.name": Column(tags.names[:count].view(np.uint8), np.arange(0, 2 * count + 1, 2)),
        "tags.type": Column(types),
        "tags.integer": Column(tags.integers[:count], present=tags.is_integer[:count]),
        "tags.text": Column(tags.texts.data[: bounds[-1]], bounds, present=tags.is_text[:count]),
    }
    for path, letter, dtype in (("tags.real", FLOAT, "float32"), ("tags.wide_real", DOUBLE, "float64")):
        if letter in used:
            columns[path] = Column(narrow(values * (types == letter), dtype), present=types == letter)
    for path, letters, dtype in (("tags.integers", b"cCsSiI", "int64"), ("tags.reals", b"f", "float32")):
        if array_types := [ARRAY_TAG + letter for letter in letters if ARRAY_TAG + letter in used]:
            listed, counts = np.flatnonzero(np.isin(types, array_types)), np.zeros(count, np.int64)
            counts[listed] = gather(data, values[listed], np.full(len(listed), 4)).data.view(np.uint32)
            offsets = offsets_of(counts)
            elements = np.empty(offsets[-1], dtype)
            for array_type in array_types:
                where, element = np.flatnonzero(types == array_type), record.NUMBER_TYPES[array_type - ARRAY_TAG]
                if element.kind == "f":
                    found = gather(data, values[where] + 4, counts[where] * element.itemsize).data.view(element)
                    elements[ranges(offsets[where], counts[where])] = found
                else:
                    widen_lists(elements, offsets[where], data, values[where] + 4, counts[where], element)
            columns[path] = Column(elements, offsets=offsets)
    return columns


@kernel
def _measure(
    data: Bytes, bounds: Int64s, fixed: Bytes, names: Int64s, cigars: Int64s, bases: Int64s
) -> tuple[int, int]:
    """Copy the fixed fields and add up the sizes. Return the first row that is too short, and the tags' bytes."""
    tag_bytes = 0
    for row in range(len(bounds) - 1):
        at = load(bounds, row)
        prefetch(data, load(bounds, min(row + 8, len(bounds) - 1)))
        copy_items(fixed, row * FIXED_SIZE, data, at, FIXED_SIZE)
        name, operations, count = (
            load(data, at + _NAME_LENGTH),
            read16(data, at + _OPERATIONS),
            read32(data, at + _BASE_COUNT),
        )
        rest = load(bounds, row + 1) - at - FIXED_SIZE - name - 4 * operations - (count + 1 >> 1) - count
        if rest < 0:
            return row, 0
        store(names, row + 1, load(names, row) + max(name - 1, 0))
        store(cigars, row + 1, load(cigars, row) + operations)
        store(bases, row + 1, load(bases, row) + count)
        tag_bytes += rest
    return len(bounds), tag_bytes


@kernel
def _split_records(data: Bytes, bounds: Int64s, parts: Parts, tags: Tags) -> tuple[int, int]:
    """Return the number of records before the first that cannot be split, and the cause."""
    tags.texts.bounds[0] = 0
    for row in range(len(bounds) - 1):
        length, at = load(data, load(bounds, row) + _NAME_LENGTH), load(bounds, row) + FIXED_SIZE
        if length == 0 or load(data, at + length - 1):
            return row, _NO_NAME
        copy_items(parts.names.data, load(parts.names.bounds, row), data, at, length - 1)
        at += length
        for operation in range(load(parts.cigar_offsets, row), load(parts.cigar_offsets, row + 1)):
            store(parts.cigar, operation, read32(data, at))
            at += 4
        fault = _split_tags(data, _unpack_bases(data, at, parts, row), load(bounds, row + 1), tags, row)
        if fault != _SOUND:
            return row, fault
    return len(bounds), _SOUND


@helper
def _unpack_bases(data: Bytes, at: int, parts: Parts, row: int) -> int:
    """Return where the qualities end. The bases have a spare byte. Qualities that are all missing are left out."""
    to = load(parts.bases.bounds, row)
    count = load(parts.bases.bounds, row + 1) - to
    end = at + (count + 1 >> 1)
    while at + 4 <= end:
        for pair in range(4):
            write16(parts.bases.data, to + 2 * pair, load(_BASE_PAIRS, load(data, at + pair)))
        at, to = at + 4, to + 8
    while at < end:
        write16(parts.bases.data, to, load(_BASE_PAIRS, load(data, at)))
        at, to = at + 1, to + 2
    store(parts.padding, row, (load(data, end - 1) & 15) * (count & 1))
    missing, to = 0, load(parts.qualities.bounds, row)
    while missing < count and load(data, end + missing) == NO_QUALITY:
        missing += 1
    kept = 0 if missing == count else count
    copy_items(parts.qualities.data, to, data, end, kept)
    store(parts.qualities.bounds, row + 1, to + kept)
    return end + count


@helper
def _split_tags(data: Bytes, at: int, end: int, tags: Tags, row: int) -> int:
    tag = load(tags.offsets, row)
    written = load(tags.texts.bounds, tag)
    while at < end:
        if at + _SMALLEST_TAG > end:
            return _BAD_TAG
        if tag == len(tags.types):
            return _NO_ROOM
        store(tags.names, tag, read16(data, at))
        letter, at, integer = load(data, at + 2), at + 3, 0
        size = load(VALUE_SIZES, letter)
        if at + size > end:
            return _BAD_TAG
        if load(IS_INTEGER, letter):
            integer = load(data, at) if size == 1 else read16(data, at) if size == 2 else read32(data, at)
            if letter & _SIGNED_LETTER:
                integer = integer << (64 - 8 * size) >> (64 - 8 * size)
        elif letter in (STRING, HEX):
            while at < end and load(data, at):
                store(tags.texts.data, written, load(data, at))
                at, written = at + 1, written + 1
            size = 1
        elif letter == CHARACTER:
            store(tags.texts.data, written, load(data, at))
            written += 1
        elif size:
            store(tags.others, tag, read64(data, at) if size == 8 else read32(data, at))
        elif letter == ARRAY and at + 5 <= end:
            letter = load(data, at)
            if letter in (CHARACTER, DOUBLE) or not load(VALUE_SIZES, letter):
                return _BAD_TAG
            store(tags.others, tag, at + 1)
            size, letter = 5 + read32(data, at + 1) * load(VALUE_SIZES, letter), letter + ARRAY_TAG
        else:
            return _BAD_TAG
        store(tags.types, tag, letter)
        store(tags.integers, tag, integer)
        store(tags.is_integer, tag, load(IS_INTEGER, letter))
        store(tags.is_text, tag, load(IS_TEXT, letter))
        at, tag = at + size, tag + 1
        store(tags.texts.bounds, tag, written)
    store(tags.offsets, row + 1, tag)
    return _SOUND if at == end else _BAD_TAG
