"""Columns to BAM records."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_py.alignments import ARRAY_TAG
from goby_py.arrays import Bools, Bytes, Int64s, counts_of, first_true, offsets_of, ranges
from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.intrinsics import copy_bytes, load, read16, store, write16, write32, write64
from goby_py.jit import helper, kernel
from goby_py.packed import Texts, widen
from goby_py.schemas.alignments_pb2 import Tag
from goby_py.texts import interleave, scatter
from goby_tools.formats.bam import record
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

_KNOWN_TYPES = np.isin(np.arange(256), Tag.Type.values())
_LOWEST, _HIGHEST = np.full(256, np.iinfo(np.int64).min), np.full(256, np.iinfo(np.int64).max)
for _letter in b"cCsSiI":
    _range = np.iinfo(record.NUMBER_TYPES[_letter])
    _LOWEST[_letter], _HIGHEST[_letter] = _range.min, _range.max


class Tags(NamedTuple):
    offsets: Int64s
    """By record. The others are by tag."""
    names: Bytes
    types: Int64s
    numbers: Int64s
    payloads: Texts
    """A string, or the elements of an array as they are stored."""


def build_records(batch: Batch, sequences: int) -> Texts:
    """Return each record's bytes. `sequences` is the length of the header's reference list."""

    def refuser(offsets: Int64s | None = None) -> Refuse:
        def refuse(wrong: Bools, cause: str) -> None:
            if (item := first_true(wrong)) is not None:
                row = item if offsets is None else int(np.searchsorted(offsets, item, "right")) - 1
                raise InputError(f"record {batch.first_record + row + 1} does not fit BAM: {cause}")

        return refuse

    refuse, cigar_offsets = refuser(), batch.offsets("cigar")
    names, bases, qualities = (Texts.of(batch[path]) for path in ("name", "bases", "qualities"))
    kinds, lengths = batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    refuser(cigar_offsets)((kinds >> 4 | lengths >> 28) != 0, "a CIGAR operation is unknown or too long")
    refuse(
        (qualities.lengths != 0) & (qualities.lengths != bases.lengths),
        "bases and qualities differ in length",
    )
    tags = _prepare_tags(batch, refuser)

    cigar_at = FIXED_SIZE + names.lengths + 1
    bases_at = cigar_at + 4 * counts_of(cigar_offsets)
    tags_at = bases_at + (bases.lengths + 1) // 2 + bases.lengths
    sizes = tags_at.copy()
    _add_tag_sizes(tags, sizes)
    stated_bin = batch["bin"].present
    values = {path: batch.numbers(path) for path in record.COPIED} | {
        "size": sizes - SIZE_FIELD,
        "name_length": names.lengths + 1,
        "operations": counts_of(cigar_offsets),
        "base_count": bases.lengths,
        "bin": np.where(True if stated_bin is None else stated_bin, batch.numbers("bin"), record.index_bins(batch)),
    }
    fixed = np.empty(batch.count, record.FIXED)
    for name, column in values.items():
        fixed[name] = column
        refuse(fixed[name] != column, f"its {name.replace('_', ' ')} is out of range")
        if name.endswith("reference_index"):
            refuse((column < -1) | (column >= sequences), f"its {name} is not in the header")

    bounds = offsets_of(sizes)
    out, starts = np.empty(bounds[-1], np.uint8), bounds[:-1]
    scatter(out, starts, Texts(np.arange(batch.count + 1) * FIXED_SIZE, fixed.view(np.uint8)))
    scatter(out, starts + FIXED_SIZE, names)
    out[starts + cigar_at - 1] = 0
    scatter(out, starts + cigar_at, Texts(4 * cigar_offsets, (lengths << 4 | kinds).astype("<u4").view(np.uint8)))
    packed = _pack_bases(bases, qualities, batch.numbers("base_padding"), out, starts + bases_at)
    refuse(np.arange(batch.count) == packed, "a base is not one of =ACMGRSVTWYHKDBN")
    written = _write_tags(tags, out, starts + tags_at)
    refuse(np.arange(batch.count) == written, "a tag's value does not fit its type")
    return Texts(bounds, out)


def _prepare_tags(batch: Batch, refuser: Callable[[Int64s], Refuse]) -> Tags:
    offsets, types, names = batch.offsets("tags"), batch.numbers("tags.type"), Texts.of(batch["tags.name"])
    refuse = refuser(offsets)
    refuse(names.lengths != 2, "a tag's name is not two characters")
    typed = batch["tags.type"].present
    refuse(
        (types >> 8 != 0) | ~_KNOWN_TYPES[types & 255] | (typed is not None and ~typed),
        "a tag's type is unknown",
    )
    used = record.types_in(types)
    numbers = batch["tags.integer"].values
    assert numbers is not None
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
            wanted = column.values[ranges(column.offsets[where], counts)]
            stored = wanted.astype(element)
            if element.kind != "f":
                refuse(
                    np.isin(np.arange(len(types)), where.repeat(counts)[stored != wanted]),
                    "an array's element does not fit its type",
                )
            parts.append((where, Texts(offsets_of(counts * element.itemsize), stored.view(np.uint8))))
        payloads = interleave(len(types), parts)
    return Tags(offsets, names.data, types, numbers, payloads)


@kernel
def _pack_bases(bases: Texts, qualities: Texts, padding: Int64s, out: Bytes, starts: Int64s) -> int:
    """Write bases and qualities. Return the number of records before the first with a wrong letter."""
    for row in range(len(starts)):
        at, start = load(starts, row), load(bases.bounds, row)
        count, seen = load(bases.bounds, row + 1) - start, 0
        for pair in range(count >> 1):
            letters = read16(bases.data, start + 2 * pair)
            byte = load(_BASE_CODES, letters & 255) << 4 | load(_BASE_CODES, letters >> 8)
            store(out, at + pair, byte)
            seen |= byte
        at += count >> 1
        if count & 1:
            byte = load(_BASE_CODES, load(bases.data, start + count - 1)) << 4 | load(padding, row) & 15
            store(out, at, byte)
            seen |= byte
            at += 1
        if seen >= _NOT_A_BASE:
            return row
        if load(qualities.bounds, row + 1) > load(qualities.bounds, row):
            copy_bytes(out, at, qualities.data, load(qualities.bounds, row), count)
        else:
            for place in range(at, at + count):
                store(out, place, NO_QUALITY)
    return len(starts)


@helper
def _value_size(tags: Tags, tag: int) -> int:
    code = load(tags.types, tag)
    payload = load(tags.payloads.bounds, tag + 1) - load(tags.payloads.bounds, tag)
    return 5 + payload if code >= ARRAY_TAG else load(VALUE_SIZES, code) or payload + 1


@kernel
def _add_tag_sizes(tags: Tags, sizes: Int64s) -> None:
    for row in range(len(sizes)):
        size = load(sizes, row)
        for tag in range(load(tags.offsets, row), load(tags.offsets, row + 1)):
            size += 3 + _value_size(tags, tag)
        store(sizes, row, size)


@kernel
def _write_tags(tags: Tags, out: Bytes, starts: Int64s) -> int:
    """Return the number of records before the first with a value that its type cannot hold."""
    for row in range(len(starts)):
        at = load(starts, row)
        for tag in range(load(tags.offsets, row), load(tags.offsets, row + 1)):
            code, number, size = load(tags.types, tag), load(tags.numbers, tag), _value_size(tags, tag)
            start = load(tags.payloads.bounds, tag)
            length = load(tags.payloads.bounds, tag + 1) - start
            write16(out, at, read16(tags.names, 2 * tag))
            store(out, at + 2, ARRAY if code >= ARRAY_TAG else code)
            at += 3
            if code >= ARRAY_TAG:
                store(out, at, code - ARRAY_TAG)
                write32(out, at + 1, length // load(VALUE_SIZES, code - ARRAY_TAG))
                copy_bytes(out, at + 5, tags.payloads.data, start, length)
            elif load(IS_TEXT, code):
                if code == CHARACTER and length != 1:
                    return row
                store(out, at + size - 1, 0)
                for place in range(length):
                    letter = load(tags.payloads.data, start + place)
                    if letter == 0 and code != CHARACTER:
                        return row
                    store(out, at + place, letter)
            elif length or not load(_LOWEST, code) <= number <= load(_HIGHEST, code):
                return row
            elif size == 1:
                store(out, at, number)
            elif size == 2:
                write16(out, at, number)
            elif size == 4:
                write32(out, at, number)
            else:
                write64(out, at, number)
            at += size
    return len(starts)
