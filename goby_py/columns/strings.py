"""Operations on many byte strings at once."""

import numpy as np

from goby_py import limits
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Bytes, Int32s, Int64s, offsets_of
from goby_py.kernels.intrinsics import copy_items, load, prefetch, read64, shift_right, store, swap_bytes, write64
from goby_py.kernels.jit import helper, kernel, quick_kernel

HASH_MULTIPLIER = 0x2545F4914F6CDD1D
_SHORT = 64
_AHEAD = 8
_CACHE_LINE = 64


def copy_ranges(target: Bytes, to: Int64s, source: Bytes, starts: Int64s, lengths: Int64s) -> None:
    """Copy `lengths[i]` bytes from `starts[i]` to `to[i]`, for every i."""
    if len(to) != len(lengths) or len(starts) != len(lengths):
        raise DamagedArchiveError("columns that belong together differ in length", "structure")
    if not _copy_ranges(target, to, source, starts, lengths):
        raise DamagedArchiveError("a string lies outside its column", "structure")


@quick_kernel
def _copy_ranges(target: Bytes, to: Int64s, source: Bytes, starts: Int64s, lengths: Int64s) -> bool:
    for row in range(len(lengths)):
        at, start, length = load(to, row), load(starts, row), load(lengths, row)
        prefetch_lines(source, load(starts, min(row + _AHEAD, len(starts) - 1)), length)
        if min(at, start, length) < 0 or length > len(target) - at or length > len(source) - start:
            return False
        copy_items(target, at, source, start, length)
    return True


@helper
def prefetch_lines(data: Bytes, start: int, length: int) -> None:
    """Start on a string that is likely to be about `length` long. The processor follows a long one by itself."""
    prefetch(data, start)
    if length > _CACHE_LINE // 2:
        for line in range(1, 4):
            prefetch(data, start + line * _CACHE_LINE)


def gather(source: Bytes, starts: Int64s, lengths: Int64s) -> Texts:
    if len(starts) != len(lengths):
        raise DamagedArchiveError("columns that belong together differ in length", "structure")
    bounds = np.empty(len(starts) + 1, np.int64)
    if not _bounds_of_ranges(len(source), starts, lengths, bounds):
        raise DamagedArchiveError("a string lies outside its column", "structure")
    return _gathered(source, starts, bounds)


@quick_kernel
def _bounds_of_ranges(size: int, starts: Int64s, lengths: Int64s, bounds: Int64s) -> bool:
    total = bounds[0] = 0
    for row in range(len(starts)):
        if load(starts, row) < 0 or not 0 <= load(lengths, row) <= size - load(starts, row):
            return False
        total += load(lengths, row)
        store(bounds, row + 1, total)
    return True


def _gathered(source: Bytes, starts: Int64s, bounds: Int64s) -> Texts:
    taken = Texts(bounds, np.empty(limits.check(int(bounds[-1]), limits.CHUNK_BYTES, "a column's size"), np.uint8))
    _take(source, starts, taken)
    return taken


def scatter(target: Bytes, to: Int64s, texts: Texts) -> None:
    copy_ranges(target, to, texts.data, texts.bounds[:-1], texts.lengths)


def take(texts: Texts, rows: Int64s) -> Texts:
    rows, bounds = np.ascontiguousarray(rows, np.int64), np.empty(len(rows) + 1, np.int64)
    starts = np.empty_like(rows)
    if not _bounds_of_taken(texts, rows, starts, bounds):
        raise DamagedArchiveError("a string lies outside its column", "structure")
    return _gathered(texts.data, starts, bounds)


@quick_kernel
def _bounds_of_taken(texts: Texts, rows: Int64s, starts: Int64s, bounds: Int64s) -> bool:
    total = bounds[0] = 0
    for place in range(len(rows)):
        prefetch(texts.bounds, load(rows, min(place + 2 * _AHEAD, len(rows) - 1)))
        if not 0 <= load(rows, place) < len(texts.bounds) - 1:
            return False
        start, end = load(texts.bounds, load(rows, place)), load(texts.bounds, load(rows, place) + 1)
        if not 0 <= start <= end <= len(texts.data):
            return False
        store(starts, place, start)
        total += end - start
        store(bounds, place + 1, total)
    return True


@quick_kernel
def _take(data: Bytes, starts: Int64s, taken: Texts) -> None:
    for place in range(len(starts)):
        at, start = load(taken.bounds, place), load(starts, place)
        length, coming = load(taken.bounds, place + 1) - at, load(starts, min(place + _AHEAD, len(starts) - 1))
        prefetch_lines(data, coming, length)
        # A fixed size needs no call. What it copies too much is overwritten.
        if length <= _SHORT and at + _SHORT <= len(taken.data) and start + _SHORT <= len(data):
            copy_items(taken.data, at, data, start, _SHORT)
        else:
            copy_items(taken.data, at, data, start, length)


def concatenate(*parts: Texts) -> Texts:
    lengths = np.concatenate([part.lengths for part in parts])
    return Texts(offsets_of(lengths), np.concatenate([part.data for part in parts]))


def interleave(rows: int, parts: list[tuple[Int64s, Texts]]) -> Texts:
    """Return `rows` strings: each part's strings at that part's rows, and empty ones elsewhere."""
    lengths = np.zeros(rows, np.int64)
    for where, part in parts:
        lengths[where] = part.lengths
    bounds = offsets_of(lengths)
    data = np.empty(bounds[-1], np.uint8)
    for where, part in parts:
        scatter(data, bounds[where], part)
    return Texts(bounds, data)


def filled(column: Column, others: Texts) -> Column:
    """Return a column of strings with `others` in the rows that lack one."""
    if column.present is None:
        return column
    if not column.present.any():
        return Column(others.data, others.bounds)
    own, lengths = Texts.of(column), others.lengths * ~column.present
    bounds = offsets_of(own.lengths + lengths)
    data = np.empty(bounds[-1], np.uint8)
    scatter(data, bounds[:-1], own)
    copy_ranges(data, bounds[:-1], others.data, others.bounds[:-1], lengths)
    return Column(data, bounds)


def with_bounds(texts: Texts, bounds: Int64s) -> Bytes:
    """Return the bytes of `texts` with each string cut, or padded with zeros, to fit `bounds`."""
    if np.array_equal(texts.bounds, bounds):
        return texts.data
    data = np.zeros(bounds[-1], np.uint8)
    lengths = np.minimum(texts.lengths, bounds[1:] - bounds[:-1])
    copy_ranges(data, bounds[:-1], texts.data, texts.bounds[:-1], lengths)
    return data


def hashes(texts: Texts) -> Int64s:
    """Return a hash of each string; zero for an empty one. Its value is part of the format."""
    out = np.empty(texts.rows, np.int64)
    _hash_rows(texts, out)
    return out


@quick_kernel
def _hash_rows(texts: Texts, out: Int64s) -> None:
    for row in range(len(out)):
        at, end = load(texts.bounds, row), load(texts.bounds, row + 1)
        state = end - at
        while at < end:
            state = mix(state, _word(texts.data, at, end))
            at += 8
        store(out, row, state)


@helper
def mix(state: int, value: int) -> int:
    """Fold a value into a hash."""
    state = (state ^ value) * HASH_MULTIPLIER
    return state ^ shift_right(state, 32)


@helper
def _word(data: Bytes, at: int, end: int) -> int:
    """Return up to eight bytes from `at`, as if zeros followed `end`."""
    if at + 8 <= len(data):
        return read64(data, at) & shift_right(-1, 8 * max(at + 8 - end, 0))
    word = 0
    while end > at:
        end -= 1
        word = word << 8 | load(data, end)
    return word


@helper
def _same(left: Texts, row: int, right: Texts, other: int) -> bool:
    at, end = load(left.bounds, row), load(left.bounds, row + 1)
    shift = load(right.bounds, other) - at
    if load(right.bounds, other + 1) != end + shift:
        return False
    while at < end and _word(left.data, at, end) == _word(right.data, at + shift, end + shift):
        at += 8
    return at >= end


def equal_rows(left: Texts, right: Texts, rows: Int64s) -> Bools:
    """Return, for each string i of `left`, whether it equals string `rows[i]` of `right`."""
    out = np.empty(left.rows, np.bool_)
    _compare_rows(left, right, rows, out)
    return out


@quick_kernel
def _compare_rows(left: Texts, right: Texts, rows: Int64s, out: Bools) -> None:
    for row in range(len(out)):
        out[row] = _same(left, row, right, load(rows, row))


def common_ends(left: Texts, right: Texts) -> tuple[Int64s, Int64s]:
    """Return how many bytes each pair of strings starts with in common; and of the rest, ends with."""
    prefixes, suffixes = np.empty((2, left.rows), np.int64)
    _common_ends(left, right, prefixes, suffixes)
    return prefixes, suffixes


@quick_kernel
def _common_ends(left: Texts, right: Texts, prefixes: Int64s, suffixes: Int64s) -> None:
    for row in range(len(prefixes)):
        start, end = load(left.bounds, row), load(left.bounds, row + 1)
        other_start, other_end = load(right.bounds, row), load(right.bounds, row + 1)
        most, front, back = min(end - start, other_end - other_start), 0, 0
        while front < most and load(left.data, start + front) == load(right.data, other_start + front):
            front += 1
        while front + back < most and load(left.data, end - 1 - back) == load(right.data, other_end - 1 - back):
            back += 1
        prefixes[row], suffixes[row] = front, back


def first_equal(texts: Texts) -> Int64s:
    """Return, for each string, the first row that has the same one."""
    out = hashes(texts)
    _find_first(texts, np.zeros(2 << texts.rows.bit_length(), np.int32), out)
    return out


@kernel
def _find_first(texts: Texts, table: Int32s, out: Int64s) -> None:
    """`out` comes in holding the hashes. `table` holds row numbers plus one."""
    mask = len(table) - 1
    for row in range(len(out)):
        slot = load(out, row) & mask
        while load(table, slot) and not _same(texts, row, texts, load(table, slot) - 1):
            slot = (slot + 1) & mask
        if not load(table, slot):
            store(table, slot, row + 1)
        store(out, row, load(table, slot) - 1)


def reverse_rows(texts: Texts, chosen: Int64s) -> Texts:
    """Return the strings with those where `chosen` is not zero written backwards."""
    data = np.empty_like(texts.data)
    _reverse_rows(texts, chosen, data)
    return Texts(texts.bounds, data)


@kernel
def _reverse_rows(texts: Texts, chosen: Int64s, out: Bytes) -> None:
    for row in range(len(chosen)):
        start, end = load(texts.bounds, row), load(texts.bounds, row + 1)
        if not load(chosen, row):
            copy_items(out, start, texts.data, start, end - start)
            continue
        words = (end - start) >> 3
        for word in range(words):
            write64(out, start + 8 * word, swap_bytes(read64(texts.data, end - 8 - 8 * word)))
        for at in range(8 * words, end - start):
            store(out, start + at, load(texts.data, end - 1 - at))


def translate_rows(texts: Texts, chosen: Int64s, table: Bytes) -> Texts:
    """Return the strings with the bytes of those where `chosen` is not zero put through `table`."""
    data = texts.data.copy()
    _translate_rows(Texts(texts.bounds, data), chosen, table)
    return Texts(texts.bounds, data)


@kernel
def _translate_rows(texts: Texts, chosen: Int64s, table: Bytes) -> None:
    for row in range(len(chosen)):
        if load(chosen, row):
            for at in range(load(texts.bounds, row), load(texts.bounds, row + 1)):
                store(texts.data, at, load(table, load(texts.data, at)))


@helper
def write_digits(out: Bytes, at: int, value: int, width: int) -> int:
    """Write a number that is not negative, padded with zeros to `width` digits. Return its end."""
    end, rest = at + 1, value
    while rest >= 10:
        rest //= 10
        end += 1
    end = max(end, at + width)
    for place in range(end - 1, at - 1, -1):
        store(out, place, 48 + value % 10)
        value //= 10
    return end
