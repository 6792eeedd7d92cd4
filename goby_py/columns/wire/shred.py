"""Serialized records to columns.

Whatever a column cannot hold goes to its message's left-over bytes, in order: unknown fields, fields
of an unexpected wire type, and a second value for a singular field or a oneof. Left-overs are written
back after the known fields, so a parser reads the same message either way.
"""

from typing import NamedTuple

import numpy as np

from goby_py import limits
from goby_py.columns.column import Column
from goby_py.columns.packed import Packed, Stream, Texts, spread_rows, unpack
from goby_py.columns.wire.table import (
    BOOLEAN,
    DELIMITED,
    FIXED32,
    FIXED64,
    GROUP_END,
    GROUP_START,
    MESSAGE,
    NUMBER,
    SIGNED32,
    UNSIGNED32,
    VARINT,
    ZIGZAG32,
    ZIGZAG64,
    FieldTable,
    table_of,
)
from goby_py.descriptors.layout import MAX_DEPTH, Layout, Shape
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of
from goby_py.kernels.intrinsics import copy_items, load, read32, read64, shift_right, store
from goby_py.kernels.jit import helper, kernel

MALFORMED = -1
MAX_NESTING = limits.NESTING


class Arena(NamedTuple):
    """The items of all fields, field after field. Empty in the pass that only counts."""

    next_item: Int64s
    """By field: where its next item goes."""
    next_byte: Int64s
    owners: Int64s
    """By item: the message that it belongs to, as that message's own item number."""
    values: Int64s
    """By item: its number, or its length in bytes."""
    data: Bytes


class Stack(NamedTuple):
    field: Int64s
    end: Int64s
    resume: Int64s
    filled_for: Int64s
    """By field: the last message in which it, or its oneof, had a value."""


def shred(layout: Layout, count: int, serialized: bytes) -> dict[str, Column]:
    table, data = table_of(layout), as_bytes(serialized)
    size, nothing = len(table.number), np.zeros(0, np.int64)

    def run(arena: Arena) -> bool:
        field, end, resume = np.zeros((3, MAX_DEPTH + 2), np.int64)
        return _scan(table, data, arena, Stack(field, end, resume, np.full(size, -1, np.int64)))

    counted = Arena(np.zeros(size, np.int64), np.zeros(size, np.int64), nothing, nothing, data[:0])
    if not run(counted):
        raise InputError(f"record {max(counted.next_item[-1], 1)} of the chunk has malformed wire bytes", "records")
    if counted.next_item[-1] != count:
        raise InputError(f"expected {count} records, found {counted.next_item[-1]}", "records")
    items, starts = offsets_of(counted.next_item), offsets_of(counted.next_byte)
    owners, values = np.empty((2, items[-1]), np.int64)
    arena = Arena(items[:-1].copy(), starts[:-1].copy(), owners, values, np.empty(starts[-1], np.uint8))
    run(arena)

    packed = {}
    for field in layout.fields:
        span = slice(items[field.index], items[field.index + 1])
        if span.start == span.stop:
            continue
        rows = int(counted.next_item[field.parent])
        owner = owners[span] - items[field.parent % size]
        counts = np.bincount(owner, minlength=rows)
        stream: Stream | None = None if field.shape == Shape.MESSAGE else values[span]
        if field.holds_bytes:
            bounds = offsets_of(values[span])
            if field.shape == Shape.LEFT_OVER:
                bounds, counts = bounds[offsets_of(counts)], np.ones(rows, np.int64)
            stream = Texts(bounds, arena.data[starts[field.index] : starts[field.index + 1]])
        if stream is not None and not field.repeated and not field.tracks_presence and not counts.all():
            stream, counts = spread_rows(stream, counts > 0), np.ones(rows, np.int64)
        packed[field.index] = Packed(counts, stream)
    return unpack(layout, packed)


@kernel
def _scan(table: FieldTable, data: Bytes, arena: Arena, stack: Stack) -> bool:
    """Add every field of every record to the arena. Return whether the bytes were well formed."""
    record = len(table.number) - 1
    depth = at = 0
    stack.end[0] = len(data)
    while depth > 0 or at < len(data):
        end = load(stack.end, depth)
        if at == end:
            at = load(stack.resume, depth)
            depth -= 1
            continue
        begin = at
        key, at = _read_varint(data, at, end)
        if at == MALFORMED or key < 8 or key >> 32:
            return False
        wire_type = key & 7
        start, stop, at = _find_value(data, at, end, key)
        if at == MALFORMED:
            return False
        field, owner = record, 0
        if depth > 0:
            message = load(stack.field, depth)
            owner = load(arena.next_item, message) - 1
            field = _column_for(table, stack, message, owner, key)
            if field == load(table.left_over, message):
                start, stop = begin, at
        elif key >> 3 != 1 or wire_type != DELIMITED:
            return False
        shape = load(table.shape, field)
        if shape == NUMBER:
            while start < stop:
                value, start = _read_number(data, start, stop, load(table.wire_type, field))
                if start == MALFORMED:
                    return False
                _add(arena, field, owner, _convert(value, load(table.conversion, field)))
            continue
        _add(arena, field, owner, stop - start)
        if shape == MESSAGE:
            depth += 1
            stack.field[depth], stack.end[depth], stack.resume[depth] = field, stop, at
            at = start
        else:
            if len(arena.values):
                copy_items(arena.data, load(arena.next_byte, field), data, start, stop - start)
            arena.next_byte[field] += stop - start
    return True


@helper
def _column_for(table: FieldTable, stack: Stack, message: int, owner: int, key: int) -> int:
    left_over = load(table.left_over, message)
    low, high = load(table.first_child, message), left_over
    # Most schemas number their fields 1, 2, 3 and so on.
    guess = min(low + (key >> 3) - 1, high)
    if load(table.number, guess) == key >> 3:
        low = high = guess
    while low < high:
        middle = (low + high) >> 1
        if load(table.number, middle) < key >> 3:
            low = middle + 1
        else:
            high = middle
    if load(table.number, low) != key >> 3:
        return left_over
    matches = load(table.wire_type, low) == key & 7
    if load(table.repeated, low):
        return low if matches or (key & 7 == DELIMITED and load(table.shape, low) == NUMBER) else left_over
    exclusive = load(table.exclusive, low)
    if not matches or load(stack.filled_for, exclusive) == owner:
        return left_over
    store(stack.filled_for, exclusive, owner)
    return low


@helper
def _add(arena: Arena, field: int, owner: int, value: int) -> None:
    item = load(arena.next_item, field)
    store(arena.next_item, field, item + 1)
    if len(arena.values):
        store(arena.owners, item, owner)
        store(arena.values, item, value)


@helper
def _read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at < end and load(data, at) < 128:
        return load(data, at), at + 1
    value = shift = 0
    while at < end and shift < 64:
        byte = load(data, at)
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
        shift += 7
    return 0, MALFORMED


@helper
def _read_number(data: Bytes, at: int, end: int, wire_type: int) -> tuple[int, int]:
    if wire_type == VARINT:
        return _read_varint(data, at, end)
    if wire_type == FIXED32 and at + 4 <= end:
        return read32(data, at), at + 4
    if wire_type == FIXED64 and at + 8 <= end:
        return read64(data, at), at + 8
    return 0, MALFORMED


@helper
def _find_value(data: Bytes, at: int, end: int, key: int) -> tuple[int, int, int]:
    """Return where the value after a key starts and stops, and where the next key is."""
    start, open_groups, current = at, 0, key
    while True:
        if current & 7 == GROUP_START:
            open_groups += 1
        elif current & 7 == DELIMITED:
            length, at = _read_varint(data, at, end)
            if at == MALFORMED or length < 0 or length > end - at:
                break
            start = start if open_groups else at
            at += length
        elif current & 7 != GROUP_END or open_groups == 0:
            at = _read_number(data, at, end, current & 7)[1]
        if at == MALFORMED or open_groups > MAX_NESTING:
            break
        if open_groups == 0:
            return start, at, at
        stop = at
        current, at = _read_varint(data, at, end)
        if current & 7 == GROUP_END:
            open_groups -= 1
            if open_groups == 0:
                return start, stop, at if current >> 3 == key >> 3 else MALFORMED
        if at == MALFORMED:
            break
    return 0, 0, MALFORMED


@helper
def _convert(value: int, conversion: int) -> int:
    if conversion == SIGNED32:
        return value << 32 >> 32
    if conversion in (UNSIGNED32, ZIGZAG32):
        value &= 0xFFFFFFFF
    if conversion in (ZIGZAG32, ZIGZAG64):
        return shift_right(value, 1) ^ -(value & 1)
    return int(value != 0) if conversion == BOOLEAN else value
