"""Columns to BAM records."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts, widen
from goby_py.columns.strings import interleave
from goby_py.columns.widths import narrow_lists
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Bytes, Int32s, Int64s, UInt16s, counts_of, first_true, offsets_of, ranges
from goby_py.kernels.intrinsics import copy_items, load, read16, store, write16, write32, write64
from goby_py.kernels.jit import helper, kernel, quick_kernel
from goby_py.parallel.jobs import room_for_result
from goby_py.schemas.alignments_pb2 import Tag
from goby_py.sequences.alignments import ARRAY_TAG
from goby_tools.formats.bam import record
from goby_tools.formats.bam.long_cigars import bam_cigars
from goby_tools.formats.bam.record import (
    ARRAY,
    BASE_LETTERS,
    CHARACTER,
    DOUBLE,
    FIXED_SIZE,
    FLOAT,
    IS_TEXT,
    NO_QUALITY,
    SIZE_FIELD,
    VALUE_SIZES,
)

Refuse = Callable[[Bools, str], None]

_NOT_A_BASE = 0x100
_BASE_CODES = np.full(256, _NOT_A_BASE, np.uint16)
_BASE_CODES[BASE_LETTERS] = _BASE_CODES[BASE_LETTERS | 0x20] = np.arange(16)  # Either case.
_PAIR_CODES = (_BASE_CODES[:, None] | _BASE_CODES << 4).astype(np.uint16).reshape(-1)
"""By two letters, read as a little-endian word."""

_KNOWN_TYPES = np.bincount(Tag.Type.values(), minlength=256) > 0
_LOWEST, _HIGHEST = np.full(256, np.iinfo(np.int64).min), np.full(256, np.iinfo(np.int64).max)
for _letter in b"cCsSiI":
    _range = np.iinfo(record.NUMBER_TYPES[_letter])
    _LOWEST[_letter], _HIGHEST[_letter] = _range.min, _range.max


_CAUSES = (
    "a CIGAR operation is unknown or too long",
    "bases and qualities differ in length",
    "a tag's name is not two characters",
    "a tag's type is unknown",
    "a base is not one of =ACMGRSVTWYHKDBN",
    "a tag's value does not fit its type",
)
_CIGAR, _LENGTHS, _TAG_NAME, _TAG_TYPE, _BASE, _TAG_VALUE = range(len(_CAUSES))


class Records(NamedTuple):
    names: Texts
    cigar_offsets: Int64s
    kinds: Int64s
    lengths: Int64s
    bases: Texts
    padding: Int64s
    qualities: Texts


class Tags(NamedTuple):
    offsets: Int64s
    """By record. The others are by tag."""
    names: Texts
    types: Int32s
    numbers: Int64s
    payloads: Texts
    """A string, or the elements of an array as they are stored."""


def build_records(batch: Batch, sequences: int) -> Texts:
    """Return each record's bytes. `sequences` is the length of the header's reference list."""

    def refuse_row(row: int, cause: str) -> None:
        if row < batch.count:
            raise InputError(f"record {batch.first_record + row + 1} does not fit BAM: {cause}")

    def refuse_tags(wrong: Bools, cause: str) -> None:
        if (tag := first_true(wrong)) is not None:
            refuse_row(int(np.searchsorted(batch.offsets("tags"), tag, "right")) - 1, cause)

    names, bases, qualities = (Texts.of(batch[path]) for path in ("name", "bases", "qualities"))
    cigar, cigar_tags = bam_cigars(batch, refuse_row)
    records = Records(names, *cigar, bases, batch.numbers("base_padding"), qualities)
    tags, bounds = _prepare_tags(batch, refuse_tags), np.empty(batch.count + 1, np.int64)
    row, cause = _measure(records, tags, bounds)
    refuse_row(row, _CAUSES[cause])

    bins = record.index_bins(batch)
    if "bin" in batch.columns:
        bins = np.where(True if batch["bin"].present is None else batch["bin"].present, batch.numbers("bin"), bins)
    values = {path: batch.numbers(path) for path in record.COPIED} | {
        "size": counts_of(bounds) - SIZE_FIELD,
        "name_length": names.lengths + 1,
        "operations": counts_of(records.cigar_offsets),
        "base_count": bases.lengths,
        "bin": bins,
    }
    fixed = np.empty(batch.count * FIXED_SIZE, np.uint8)
    for name, column in values.items():
        offset, size, low, high = record.FIXED_FIELDS[name]
        advice = " (BAM has 32 bits for it): SAM can hold it" * name.endswith(("position", "template_length"))
        cause_text = f"its {name.replace('_', ' ')} is out of range{advice}"
        refuse_row(_put_field(column, low, high, offset, size, fixed), cause_text)
        if name.endswith("reference_index"):
            refuse_row(_put_field(column, -1, sequences - 1, offset, size, fixed), f"its {name} is not in the header")

    room = room_for_result(int(bounds[-1]))
    out = Texts(bounds, np.empty(bounds[-1], np.uint8) if room is None else np.frombuffer(room, np.uint8))
    row, cause = _write_records(fixed, records, tags, _PAIR_CODES, out)
    refuse_row(row, _CAUSES[cause])
    return out if cigar_tags is None else with_last_tags(out, cigar_tags)


def with_last_tags(records: Texts, tags: Texts) -> Texts:
    """Return BAM records with each one's bytes of `tags` added."""
    rows = 2 * np.arange(records.rows)
    bounds, data = interleave(2 * records.rows, [(rows, records), (rows + 1, tags)])
    longer = Texts(bounds[::2].copy(), data)
    sizes = (longer.lengths - SIZE_FIELD).astype("<u4").view(np.uint8)
    data[ranges(longer.bounds[:-1], np.full(records.rows, SIZE_FIELD))] = sizes
    return longer


def _prepare_tags(batch: Batch, refuse: Refuse) -> Tags:
    types, typed, numbers = batch["tags.type"].values, batch["tags.type"].present, batch["tags.integer"].values
    assert types is not None and numbers is not None
    if typed is not None:
        refuse(~typed, _CAUSES[_TAG_TYPE])
    used = record.types_in(types)
    for path, letter in (("tags.real", FLOAT), ("tags.wide_real", DOUBLE)):
        if letter in used and (reals := batch[path].values) is not None:
            numbers = np.where(types == letter, widen(reals), numbers)
    payloads = Texts.of(batch["tags.text"])
    if array_types := [code for code in used if code >= ARRAY_TAG]:
        refuse((types >= ARRAY_TAG) & (payloads.lengths > 0), "an array tag has text")
        with_text = np.flatnonzero(payloads.lengths)
        parts = [(with_text, Texts(offsets_of(payloads.lengths[with_text]), payloads.data))]
        for code in array_types:
            where, element = np.flatnonzero(types == code), record.NUMBER_TYPES[code - ARRAY_TAG]
            column = batch["tags.reals" if element.kind == "f" else "tags.integers"]
            assert column.offsets is not None and column.values is not None
            counts = counts_of(column.offsets)[where]
            if element.kind == "f":
                stored = column.values[ranges(column.offsets[where], counts)].astype(element)
                strings = Texts(offsets_of(counts * element.itemsize), stored.view(np.uint8))
            else:
                strings, misfits = narrow_lists(column.values, column.offsets[where], counts, element)
                refuse(np.isin(np.arange(len(types)), where[misfits]), "an array's element does not fit its type")
            parts.append((where, strings))
        payloads = interleave(len(types), parts)
    return Tags(batch.offsets("tags"), Texts.of(batch["tags.name"]), types, numbers, payloads)


@helper
def _length(texts: Texts, row: int) -> int:
    return load(texts.bounds, row + 1) - load(texts.bounds, row)


@helper
def _value_size(tags: Tags, tag: int) -> int:
    code, payload = load(tags.types, tag), _length(tags.payloads, tag)
    return 5 + payload if code >= ARRAY_TAG else load(VALUE_SIZES, code) or payload + 1


@kernel
def _measure(records: Records, tags: Tags, bounds: Int64s) -> tuple[int, int]:
    """This and `_write_records` return the number of records before the first that is wrong, and the cause."""
    size = bounds[0] = 0
    for row in range(len(bounds) - 1):
        count = _length(records.bases, row)
        if _length(records.qualities, row) and _length(records.qualities, row) != count:
            return row, _LENGTHS
        size += FIXED_SIZE + _length(records.names, row) + 1 + (count + 1 >> 1) + count
        for operation in range(load(records.cigar_offsets, row), load(records.cigar_offsets, row + 1)):
            if load(records.kinds, operation) >> 4 | load(records.lengths, operation) >> 28:
                return row, _CIGAR
            size += 4
        for tag in range(load(tags.offsets, row), load(tags.offsets, row + 1)):
            if _length(tags.names, tag) != 2:
                return row, _TAG_NAME
            if load(tags.types, tag) >> 8 or not load(_KNOWN_TYPES, load(tags.types, tag)):
                return row, _TAG_TYPE
            size += 3 + _value_size(tags, tag)
        store(bounds, row + 1, size)
    return len(bounds), 0


@quick_kernel
def _put_field(values: Int64s, low: int, high: int, offset: int, size: int, fixed: Bytes) -> int:
    """Return the number of values before the first that is out of range."""
    for row in range(len(values)):
        if not low <= load(values, row) <= high:
            return row
        _write_number(fixed, row * FIXED_SIZE + offset, size, load(values, row))
    return len(values)


@helper
def _write_number(out: Bytes, at: int, size: int, number: int) -> None:
    if size == 1:
        store(out, at, number)
    elif size == 2:
        write16(out, at, number)
    elif size == 4:
        write32(out, at, number)
    else:
        write64(out, at, number)


@kernel
def _write_records(fixed: Bytes, records: Records, tags: Tags, pair_codes: UInt16s, texts: Texts) -> tuple[int, int]:
    out = texts.data
    for row in range(len(texts.bounds) - 1):
        at, length, count = load(texts.bounds, row), _length(records.names, row), _length(records.bases, row)
        copy_items(out, at, fixed, row * FIXED_SIZE, FIXED_SIZE)
        copy_items(out, at + FIXED_SIZE, records.names.data, load(records.names.bounds, row), length)
        at += FIXED_SIZE + length + 1
        store(out, at - 1, 0)
        for operation in range(load(records.cigar_offsets, row), load(records.cigar_offsets, row + 1)):
            write32(out, at, load(records.lengths, operation) << 4 | load(records.kinds, operation))
            at += 4
        if _pack_bases(records, row, pair_codes, out, at) >= _NOT_A_BASE:
            return row, _BASE
        at += count + 1 >> 1
        if _length(records.qualities, row):
            copy_items(out, at, records.qualities.data, load(records.qualities.bounds, row), count)
        else:
            for place in range(at, at + count):
                store(out, place, NO_QUALITY)
        if not _write_tags(tags, row, out, at + count):
            return row, _TAG_VALUE
    return len(texts.bounds), 0


@helper
def _pack_bases(records: Records, row: int, pair_codes: UInt16s, out: Bytes, at: int) -> int:
    """Return the bits of all the codes together."""
    data, start, end, seen = records.bases.data, load(records.bases.bounds, row), load(records.bases.bounds, row + 1), 0
    while start + 8 <= end:
        for pair in range(4):
            code = load(pair_codes, read16(data, start + 2 * pair))
            store(out, at + pair, code)
            seen |= code
        start, at = start + 8, at + 4
    while start < end:
        second = load(_BASE_CODES, load(data, start + 1)) if start + 1 < end else load(records.padding, row) & 15
        code = load(_BASE_CODES, load(data, start)) << 4 | second
        store(out, at, code)
        start, at, seen = start + 2, at + 1, seen | code
    return seen


@helper
def _write_tags(tags: Tags, row: int, out: Bytes, at: int) -> bool:
    """Return whether each type could hold its value."""
    for tag in range(load(tags.offsets, row), load(tags.offsets, row + 1)):
        code, number, size = load(tags.types, tag), load(tags.numbers, tag), _value_size(tags, tag)
        start, length = load(tags.payloads.bounds, tag), _length(tags.payloads, tag)
        write16(out, at, read16(tags.names.data, 2 * tag))
        store(out, at + 2, ARRAY if code >= ARRAY_TAG else code)
        at += 3
        if code >= ARRAY_TAG:
            store(out, at, code - ARRAY_TAG)
            write32(out, at + 1, length // load(VALUE_SIZES, code - ARRAY_TAG))
            copy_items(out, at + 5, tags.payloads.data, start, length)
        elif load(IS_TEXT, code):
            if code == CHARACTER and length != 1:
                return False
            store(out, at + size - 1, 0)
            for place in range(length):
                letter = load(tags.payloads.data, start + place)
                if letter == 0 and code != CHARACTER:
                    return False
                store(out, at + place, letter)
        elif length or not load(_LOWEST, code) <= number <= load(_HIGHEST, code):
            return False
        else:
            _write_number(out, at, size, number)
        at += size
    return True
