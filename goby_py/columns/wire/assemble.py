"""Columns to serialized records.

The bytes are written from the end backwards, so a message's length is known when its key is due.
"""

from typing import NamedTuple

import numpy as np

from goby_py.columns.column import Columns
from goby_py.columns.packed import Texts, pack
from goby_py.columns.wire.table import (
    DELIMITED,
    FIXED32,
    FIXED64,
    GROUP_END,
    GROUP_START,
    LEFT_OVER,
    MESSAGE,
    NUMBER,
    ZIGZAG32,
    ZIGZAG64,
    FieldTable,
    table_of,
)
from goby_py.descriptors.layout import MAX_DEPTH
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.kernels.intrinsics import bit_length, copy_items, load, shift_right, store, write32, write64
from goby_py.kernels.jit import helper, kernel

# Two keys, a length and a value.
MOST_BYTES_PER_ITEM = 25


class Remaining(NamedTuple):
    """All fields' counts, numbers and bytes, field after field, and how many of each are still unwritten."""

    counts: Int64s
    values: Int64s
    data: Bytes
    count_end: Int64s
    """By field. Zero for a field with no items."""
    value_end: Int64s
    data_end: Int64s


class Stack(NamedTuple):
    """By depth: the field being written, its items still to write, and where its current item ends."""

    field: Int64s
    items: Int64s
    end: Int64s


def assemble(batch: Columns) -> bytes:
    table = table_of(batch.layout)
    no_numbers, no_bytes = np.zeros(0, np.int64), np.zeros(0, np.uint8)
    counts, values, data = ([empty] * len(table.number) for empty in (no_numbers, no_numbers, no_bytes))
    items = batch.count
    for index, (counts[index], stream) in pack(batch, batch.layout.fields).items():
        items += int(counts[index].sum())
        if isinstance(stream, Texts):
            values[index], data[index] = stream.lengths, stream.data
        elif stream is not None:
            values[index] = stream
    ends = [offsets_of(np.array([len(part) for part in parts]))[1:] for parts in (counts, values, data)]
    ends[0][[len(part) == 0 for part in counts]] = 0
    remaining = Remaining(np.concatenate(counts), np.concatenate(values), np.concatenate(data), *ends)
    out = np.empty(items * MOST_BYTES_PER_ITEM + len(remaining.data), np.uint8)
    stack = Stack(*np.zeros((3, MAX_DEPTH + 2), np.int64))
    stack.field[0], stack.items[0] = len(table.number) - 1, batch.count
    return out[_write_records(table, remaining, stack, out) :].tobytes()


@kernel
def _write_records(table: FieldTable, remaining: Remaining, stack: Stack, out: Bytes) -> int:
    """Return where the bytes start."""
    at, depth = len(out), 0
    while depth > 0 or stack.items[0] > 0:
        field, items = load(stack.field, depth), load(stack.items, depth)
        if items > 0 and load(table.shape, field) == MESSAGE:
            at = _close_value(table, field, out, at)
            stack.items[depth], stack.end[depth] = items - 1, at
            depth += 1
            field = load(table.left_over, field)
        else:
            if load(table.shape, field) == NUMBER:
                at = _write_numbers(table, remaining, field, items, out, at)
            else:
                at = _write_texts(table, remaining, field, items, out, at)
            message = load(stack.field, depth - 1)
            if field == load(table.first_child, message):
                depth -= 1
                at = _open_value(table, message, out, at, load(stack.end, depth) - at)
                continue
            field -= 1
        items = 0
        if load(remaining.count_end, field):
            remaining.count_end[field] -= 1
            items = load(remaining.counts, load(remaining.count_end, field))
        stack.field[depth], stack.items[depth] = field, items
    return at


@helper
def _write_numbers(table: FieldTable, remaining: Remaining, field: int, items: int, out: Bytes, at: int) -> int:
    end, wire_type, packed = at, load(table.wire_type, field), load(table.packed, field)
    for _ in range(items):
        value = _take_value(remaining, field)
        if value == 0 and load(table.omits_default, field):
            continue
        if wire_type == FIXED32:
            at -= 4
            write32(out, at, value)
        elif wire_type == FIXED64:
            at -= 8
            write64(out, at, value)
        elif load(table.conversion, field) in (ZIGZAG32, ZIGZAG64):
            at = _write_varint(out, at, (value << 1) ^ (value >> 63))
        else:
            at = _write_varint(out, at, value)
        if not packed:
            at = _write_varint(out, at, load(table.number, field) << 3 | wire_type)
    if packed and items:
        at = _write_varint(out, _write_varint(out, at, end - at), load(table.number, field) << 3 | DELIMITED)
    return at


@helper
def _write_texts(table: FieldTable, remaining: Remaining, field: int, items: int, out: Bytes, at: int) -> int:
    for _ in range(items):
        length = _take_value(remaining, field)
        if length == 0 and load(table.omits_default, field):
            continue
        remaining.data_end[field] -= length
        at = _close_value(table, field, out, at) - length
        copy_items(out, at, remaining.data, load(remaining.data_end, field), length)
        if load(table.shape, field) != LEFT_OVER:
            at = _open_value(table, field, out, at, length)
    return at


@helper
def _take_value(remaining: Remaining, field: int) -> int:
    item = load(remaining.value_end, field) - 1
    store(remaining.value_end, field, item)
    return load(remaining.values, item)


@helper
def _close_value(table: FieldTable, field: int, out: Bytes, at: int) -> int:
    if load(table.wire_type, field) == GROUP_START:
        return _write_varint(out, at, load(table.number, field) << 3 | GROUP_END)
    return at


@helper
def _open_value(table: FieldTable, field: int, out: Bytes, at: int, length: int) -> int:
    if load(table.wire_type, field) == DELIMITED:
        at = _write_varint(out, at, length)
    return _write_varint(out, at, load(table.number, field) << 3 | load(table.wire_type, field))


@helper
def _write_varint(out: Bytes, end: int, value: int) -> int:
    if 0 <= value < 128:
        store(out, end - 1, value)
        return end - 1
    start = end - (bit_length(value) + 6) // 7
    for at in range(start, end - 1):
        store(out, at, value | 128)
        value = shift_right(value, 7)
    store(out, end - 1, value)
    return start
