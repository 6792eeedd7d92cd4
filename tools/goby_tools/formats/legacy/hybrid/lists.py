"""Takes the coded part of a hybrid chunk apart into its lists of integers."""

from typing import NamedTuple

import numpy as np

from goby_py import limits
from goby_py.errors import InputError, UnsupportedError, located
from goby_py.kernels.arrays import Int32s, Int64s, as_bytes, offsets_of
from goby_tools.formats.legacy.hybrid.bits import interleave_blocks, read_block, read_octals, read_truncated

_VERSIONS = range(10, 14)
_FIRST_WITH_RANGES, _FIRST_WITH_MODELS = 12, 13
_ONE_BLOCK, _BY_PREVIOUS, _BY_LEADER = range(3)
_STEPS, _TRUNCATED = range(2)

LINKS = ("mate", "next_part", "previous_part")
_BEFORE_QUERIES = (
    *("position steps", "target steps", "query_length", "mapping_quality", "is_reverse", "indel_count"),
    *("mismatch_count", "template_length", "query_span", "target_span", "query_position", "fragment_index"),
    *("differences", "difference positions", "target lengths", "read lengths", "cycles", "columns"),
    *("difference qualities", "difference quality counts", "repeats"),
    *(f"{link} {part}" for link in LINKS for part in ("marks", "position steps", "target steps", "fragments")),
)
_AFTER_QUERIES = (
    *("quality counts", "qualities", "sample_index", "read_group_index", "flag", "score"),
    *("left_clip lengths", "right_clip lengths", "left_clip", "right_clip", "link distances"),
    *("left_clip_qualities", "right_clip_qualities"),
)


def unfold(values: Int64s) -> Int64s:
    return values >> 1 ^ -(values & 1)


def within(values: Int64s, most: int, what: str) -> Int64s:
    """Return counts, once they are known to be sound and to add up to no more than `most`."""
    if values.min(initial=0) < 0:
        raise InputError(f"expected {what} from zero up, found {values.min():,}")
    if values.sum() > most:
        raise InputError(f"its {what} add up to {values.sum():,}, which is past the limit")
    return values


class _List(NamedTuple):
    """Runs stay as they are until their size has been checked, since a few bits can state any size."""

    size: int
    values: Int32s
    runs: Int64s | None = None

    def expanded(self) -> Int32s:
        return self.values if self.runs is None else self.values.repeat(self.runs)


class Lists:
    def __init__(self, coded: bytes) -> None:
        self._data, self._at = as_bytes(coded), 0
        self._room = limits.COLUMN_ITEMS
        self._version = self._delta()
        if self._version not in _VERSIONS:
            advice = ": have Goby 3 rewrite the file" if self._version < _VERSIONS[0] else ""
            raise UnsupportedError(
                f"version {self._version} of the hybrid codec is not supported, "
                f"only {_VERSIONS[0]} to {_VERSIONS[-1]}{advice}"
            )
        self._model = self._delta() if self._version >= _FIRST_WITH_MODELS else _ONE_BLOCK
        if self._model > _BY_LEADER:
            raise UnsupportedError(f"symbol model {self._model} of the hybrid codec is unknown")
        self.has_domain_modelling = self._flag()
        self.has_multiplicities = not self._flag()
        self._lists: dict[str, _List] = {}
        for name in (*_BEFORE_QUERIES, "query_index", *_AFTER_QUERIES):
            with located(f"list of {name}"):
                self._lists[name] = self._queries() if name == "query_index" else self._list()

    def size(self, name: str) -> int:
        return self._lists[name].size

    def narrow(self, name: str, size: int) -> Int32s:
        if self.size(name) != size:
            raise InputError(f"list of {name}: expected {size:,} items, found {self.size(name):,}")
        return self._lists[name].expanded()

    def take(self, name: str, size: int) -> Int64s:
        return self.narrow(name, size).astype(np.int64)

    def _check(self, at: int) -> int:
        if at > 8 * len(self._data):
            raise InputError("the coded bits are cut short or malformed")
        return at

    def _move(self, at: int) -> None:
        self._at = self._check(at)

    def _flag(self) -> bool:
        byte, bit = divmod(self._at, 8)
        self._move(self._at + 1)
        return bool(self._data[byte] >> 7 - bit & 1)

    def _after_one(self, count: int) -> int:
        """Return the number that a one and then so many bits make."""
        if count > 31:
            raise InputError("the coded bits have a number of over 32 bits")
        value = 1
        for _ in range(count):
            value = 2 * value + self._flag()
        return value

    def _delta(self) -> int:
        zeros = 0
        while zeros < 32 and not self._flag():
            zeros += 1
        return self._after_one(self._after_one(zeros) - 1) - 1

    def _octals(self, count: int) -> Int64s:
        self._check(self._at + 4 * count)
        out = np.empty(count, np.int64)
        self._move(read_octals(self._data, self._at, out))
        return out

    def _octal(self) -> int:
        return int(self._octals(1)[0])

    def _reserve(self, size: int) -> int:
        if size > self._room:
            raise InputError(f"its size, {size:,}, takes the chunk past the limit")
        self._room -= size
        return size

    def _list(self) -> _List:
        if not self._flag():
            return self._sequence()
        lengths, values = self._sequence(), self._sequence()
        if lengths.size != values.size:
            raise InputError(f"it has {lengths.size:,} runs and {values.size:,} values")
        runs = within(lengths.expanded().astype(np.int64), limits.COLUMN_ITEMS, "runs")
        return _List(int(runs.sum()), values.expanded(), runs)

    def _sequence(self) -> _List:
        if not (size := self._reserve(self._octal())):
            return _List(0, np.zeros(0, np.int32))
        is_range = self._version >= _FIRST_WITH_RANGES and self._flag()
        is_signed, count = self._flag(), self._octal()
        if not 0 < count <= size:
            raise InputError(f"it has {size:,} items and an alphabet of {count:,}")
        stated = self._octals(1 if is_range else count)
        stated = unfold(stated) if is_signed else stated - 1
        alphabet = (stated + np.arange(count) if is_range else np.sort(stated)).astype(np.int32)
        if self._model != _ONE_BLOCK:
            return _List(size, alphabet[self._blocks(size, count)])
        if count == 1:
            return _List(size, alphabet, np.array([size]))
        self._block(count, symbols := np.empty(size, np.int32))
        return _List(size, alphabet[symbols])

    def _block(self, count: int, out: Int32s) -> None:
        if len(out):
            tree, seen = np.zeros((2, 1 << (count - 1).bit_length()), np.int32)
            self._move(read_block(self._data, self._at, count, tree, seen, out))

    def _blocks(self, size: int, count: int) -> Int32s:
        blocks, lengths, done = np.empty(size, np.int32), [], 0
        for _ in range(2 if self._model == _BY_LEADER else count):
            lengths.append(length := self._octal())
            self._block(count, blocks[done : done + length])
            done += length
        bounds, symbols = offsets_of(np.array(lengths)), np.empty_like(blocks)
        starts, seen, by_leader = bounds[:-1].copy(), np.zeros(count, np.int32), self._model == _BY_LEADER
        if done != size or interleave_blocks(blocks, starts, bounds[1:], seen, by_leader, symbols) < size:
            raise InputError(f"its blocks do not make up its {size:,} items")
        return symbols

    def _queries(self) -> _List:
        if (form := self._delta()) == _STEPS:
            first, steps = self._octal(), self._list()
            _check_entries(steps.size + 1)
            indices = first + offsets_of(unfold(steps.expanded().astype(np.int64)))
        elif form == _TRUNCATED:
            indices = np.empty(_check_entries(self._octal()), np.int64)
            if len(indices):
                least, greatest = self._octals(2).tolist()
                if (span := greatest - least + 1) < 1:
                    raise InputError(f"its range, {least:,} to {greatest:,}, is empty")
                width = span.bit_length() - 1
                self._move(read_truncated(self._data, self._at, width, (2 << width) - span, indices))
                indices += least
        else:
            raise InputError(f"expected form 0 or 1, found {form:,}")
        return _List(len(indices), indices.astype(np.int32))


def _check_entries(count: int) -> int:
    if count > limits.CHUNK_RECORDS:
        raise InputError(f"its size, {count:,}, is past the limit")
    return count
