"""A column per tag. Each record has a layout: three bytes for each of its tags, the name and the type."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import streams
from goby_codecs.entropy.recipe_io import checked_offsets
from goby_codecs.models.sources import PER_BASE
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.ids import RECORDS, Form
from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts, narrow, widen
from goby_py.columns.strings import interleave, take
from goby_py.columns.widths import are_near_zero, narrow_lists, widen_lists
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import (
    Bools,
    Bytes,
    Int32s,
    Int64s,
    counting,
    counts_of,
    offsets_within,
    ones,
    ranges,
)
from goby_py.kernels.intrinsics import bit_length, choose, load, read16, store, write16
from goby_py.kernels.jit import helper, kernel, quick_kernel
from goby_py.schemas.alignments_pb2 import Tag

FIRST_TAG_ID = 1 << 14
MOST_KEYS = 1 << 19
"""A key is `name << 3 | class`, with a name of 16 bits."""

# The streams of a key.
_COUNTS = 0
_VALUES = 1
_ELEMENTS = 2

# A tag's class is the field that holds its value.
INTEGER = 0
TEXT = 1
REAL = 2
WIDE_REAL = 3
INTEGERS = 4
REALS = 5
BYTES = 6
WORDS = 7
"""These two are `integers` too: long arrays of one or two bytes an element, each kept as a string."""
NO_CLASS = 8
VALUE_PATHS = tuple(f"tags.{name}" for name in ("integer", "text", "real", "wide_real", "integers", "reals"))
PATHS = ("tags.name", "tags.type", *VALUE_PATHS)
_FIELDS = (*range(BYTES), INTEGERS, INTEGERS)
_DTYPES = ("int64", "uint8", "float32", "float64", "int64", "float32")
_FORMS = (Form.NUMBERS, Form.STRINGS, Form.FLOAT32, Form.FLOAT64, Form.NUMBERS, Form.FLOAT32, *[Form.STRINGS] * 2)

# In a layout, these stand for the smallest type that holds the integer, as htslib and htsjdk choose it.
UNSIGNED_FIRST = 0
SIGNED_FIRST = 1
_INT8, _INT16, _INT32 = b"csi"
_SMALLEST_TYPES = np.frombuffer(b"CSIcCsSiI", np.uint8).repeat([9, 8, 47, 8, 1, 7, 1, 15, 32])
"""By rule, then by the bits in a value that is not negative."""

# In a layout, these stand for the arrays that are kept as strings.
_ELEMENTS_OF: dict[int, np.dtype] = {2: np.dtype("i1"), 3: np.dtype("u1"), 4: np.dtype("<i2"), 5: np.dtype("<u2")}
_TYPES = np.arange(256, dtype=np.uint8)
_TYPES[list(_ELEMENTS_OF)] = [128 + letter for letter in b"cCsS"]
_SHORTEST_STRING = {1: 24, 2: 128}
"""By width: the mean count of elements above which an encoder keeps a tag's arrays as strings."""

_CLASSES = np.full(256, NO_CLASS, np.uint8)
_CLASSES[[UNSIGNED_FIRST, SIGNED_FIRST, *b"cCsSiI"]] = INTEGER
_CLASSES[[Tag.CHARACTER, Tag.STRING, Tag.HEX]] = TEXT
_CLASSES[[Tag.FLOAT, Tag.DOUBLE, Tag.FLOAT_ARRAY]] = REAL, WIDE_REAL, REALS
_CLASSES[[128 + letter for letter in b"cCsSiI"]] = INTEGERS
_CLASSES[list(_ELEMENTS_OF)] = BYTES, BYTES, WORDS, WORDS
_LAST_STAND_IN = max(_ELEMENTS_OF)


class Index(NamedTuple):
    offsets: Int64s
    """By record."""
    entries: Bytes
    """By tag: the three bytes of the layout."""
    groups: dict[int, Int64s]
    """By key, which is the name and the class: the tags that have it."""
    classes: Bytes
    """By tag."""


class Keys(NamedTuple):
    """The keys of a chunk, numbered as they first appear."""

    latest: Int32s
    """By name: one more than the number of its latest key."""
    keys: Int64s
    earlier: Int64s
    """The number of the key before this one with the same name, or -1."""
    ends: Int64s


def stream_id(key: int, part: int) -> int:
    return FIRST_TAG_ID + 3 * key + part


def key_of(name: bytes, kind: int) -> int:
    return int.from_bytes(name) << 3 | kind


@lru_cache(maxsize=4096)
def spec_of(stream: int) -> Spec | None:
    key, part = divmod(stream - FIRST_TAG_ID, 3)
    kind, is_array = key & 7, key & 7 in (INTEGERS, REALS)
    if not 0 <= key < MOST_KEYS or (part == _ELEMENTS and not is_array):
        return None
    label = "tags." + (key >> 3).to_bytes(2).decode("ascii", "backslashreplace")
    if part == _COUNTS:
        return Spec(label, RECORDS, Form.PRESENCE, partial(_counts, key))
    return Spec(
        label,
        stream - 1 if part == _ELEMENTS else stream_id(key, _COUNTS),
        Form.COUNTS if is_array and part == _VALUES else _FORMS[kind],
        features=PER_BASE if kind >= BYTES else frozenset(),
    )


def streams_of(chunk: ChunkStreams, *kinds: int) -> list[int]:
    return [
        stream_id(key, part)
        for key in sorted(chunk.memo(index).groups)
        if key & 7 in kinds
        for part in range(_ELEMENTS + (key & 7 in (INTEGERS, REALS)))
    ]


def are_regular(batch: Batch) -> bool:
    """Whether each tag has a name of two bytes, a known type, and a value in just the field for that type."""
    names, types = batch["tags.name"], batch["tags.type"]
    if not batch.offsets("tags")[-1]:
        return True
    assert types.values is not None and names.bounds is not None
    classes = np.empty(len(types.values), np.uint8)
    if types.present is not None or not _classify(names.bounds, types.values, classes):
        return False
    for kind, path in enumerate(VALUE_PATHS):
        column, own = batch.columns.get(path), classes == kind
        if kind in (INTEGERS, REALS):
            wrong = column is not None and counts_of(batch.offsets(path))[~own].any()
        elif column is None:
            wrong = own.any()
        else:
            wrong = not (own.all() if column.present is None else np.array_equal(own, column.present))
        if wrong:
            return False
    return True


@kernel
def _classify(name_bounds: Int64s, types: Int32s, classes: Bytes) -> bool:
    """Return whether all names and types are regular."""
    for tag in range(len(classes)):
        code = load(types, tag)
        if (
            load(name_bounds, tag + 1) != 2 * tag + 2
            or not _LAST_STAND_IN < code < 256
            or load(_CLASSES, code) == NO_CLASS
        ):
            return False
        store(classes, tag, load(_CLASSES, code))
    return True


def put_tags(chunk: ChunkStreams, batch: Batch) -> None:
    offsets, types = batch.offsets("tags"), batch["tags.type"].values
    if types is None or not offsets[-1]:
        return
    entries, integers = np.empty(3 * len(types), np.uint8), batch["tags.integer"].values
    assert integers is not None
    _abbreviate(Texts.of(batch["tags.name"]).data, types, integers, entries)
    for key, strings in _arrays_as_strings(batch, types, entries.reshape(-1, 3)):
        chunk.put(stream_id(key, _VALUES), strings)
    chunk.put(streams.TAG_LAYOUTS, Texts(3 * offsets, entries))
    for key, where in chunk.memo(index).groups.items():
        if key & 7 >= BYTES:
            continue
        column = batch[VALUE_PATHS[key & 7]]
        assert column.values is not None
        if column.bounds is not None:
            chunk.put(stream_id(key, _VALUES), take(Texts.of(column), where))
        elif column.offsets is not None:
            counts = counts_of(column.offsets)[where]
            chunk.put(stream_id(key, _VALUES), counts)
            chunk.put(stream_id(key, _ELEMENTS), widen(column.values[ranges(column.offsets[where], counts)]))
        else:
            chunk.put(stream_id(key, _VALUES), widen(column.values[where]))


def _arrays_as_strings(batch: Batch, types: Int32s, entries: Bytes) -> Iterator[tuple[int, Texts]]:
    """Yield the keys and strings of long arrays of small values, and mark those in the layouts."""
    column = batch.columns.get("tags.integers")
    if column is None or column.values is None or column.offsets is None or not len(column.values):
        return
    done = set()
    for code, element in _ELEMENTS_OF.items():
        typed = np.flatnonzero(types == _TYPES[code])
        names = entries[typed, 0].astype(np.int64) << 8 | entries[typed, 1]
        for name in np.unique(names).tolist():
            where, key = typed[names == name], name << 3 | int(_CLASSES[code])
            starts, counts = column.offsets[where], column.offsets[where + 1] - column.offsets[where]
            if key not in done and counts.sum() > _SHORTEST_STRING[element.itemsize] * np.count_nonzero(counts):
                strings, misfits = narrow_lists(column.values, starts, counts, element)
                if not misfits.any() and (element.itemsize == 1 or are_near_zero(strings.data)):
                    entries[where, 2] = code
                    done.add(key)
                    yield key, strings


@helper
def _smallest_type(value: int, rule: int) -> int:
    if value < 0:
        return _INT8 if value >= -(1 << 7) else _INT16 if value >= -(1 << 15) else _INT32
    return load(_SMALLEST_TYPES, 64 * rule + bit_length(value))


@kernel
def _abbreviate(names: Bytes, types: Int32s, values: Int64s, entries: Bytes) -> None:
    """Write the layouts. The rule that predicts the most integer types replaces each type that it predicts."""
    lead = 0
    for tag in range(len(types)):
        code, value = load(types, tag), load(values, tag)
        lead += (code == _smallest_type(value, SIGNED_FIRST)) - (code == _smallest_type(value, UNSIGNED_FIRST))
    rule = SIGNED_FIRST if lead > 0 else UNSIGNED_FIRST
    for tag in range(len(types)):
        code = load(types, tag)
        write16(entries, 3 * tag, read16(names, 2 * tag))
        store(entries, 3 * tag + 2, choose(code == _smallest_type(load(values, tag), rule), rule, code))


@quick_kernel
def _spell_out(entries: Bytes, values: Int64s, names: Bytes, types: Int32s) -> None:
    """`values` is empty if no tag is an integer, or no type is wanted."""
    for tag in range(len(types)):
        code = load(entries, 3 * tag + 2)
        write16(names, 2 * tag, read16(entries, 3 * tag))
        store(
            types,
            tag,
            _smallest_type(load(values, tag), code) if code <= SIGNED_FIRST and len(values) else load(_TYPES, code),
        )


def index(chunk: ChunkStreams) -> Index:
    layouts = chunk.texts(streams.TAG_LAYOUTS)
    offsets = layouts.bounds // 3
    if (3 * offsets != layouts.bounds).any():
        raise DamagedArchiveError("a layout of tags is not three bytes per tag", "structure")
    count = int(offsets[-1])
    found = Keys(np.zeros(1 << 16, np.int32), *np.empty((3, min(count, MOST_KEYS) + 1), np.int64))
    classes, numbers, order = np.empty(count, np.uint8), np.empty(count, np.int32), np.empty(count, np.int64)
    if (distinct := _group_tags(layouts.data, found, classes, numbers, order)) < 0:
        raise DamagedArchiveError("a tag has an unknown type", "structure")
    keys = found.keys[:distinct].tolist()
    ends = found.ends[: len(keys)].tolist()
    groups = {key: order[start:end] for key, (start, end) in zip(keys, pairwise([0, *ends]), strict=True)}
    return Index(offsets, layouts.data.reshape(-1, 3), groups, classes)


@kernel
def _group_tags(entries: Bytes, found: Keys, classes: Bytes, numbers: Int32s, order: Int64s) -> int:
    """Sort the tags by key, keeping their order within each. Return the number of keys, or -1 for a wrong type."""
    count = found.ends[0] = 0
    for tag in range(len(order)):
        name, kind = (
            load(entries, 3 * tag) << 8 | load(entries, 3 * tag + 1),
            load(_CLASSES, load(entries, 3 * tag + 2)),
        )
        if kind == NO_CLASS:
            return -1
        number = load(found.latest, name) - 1
        while number >= 0 and load(found.keys, number) & 7 != kind:
            number = load(found.earlier, number)
        if number < 0:
            number, count = count, count + 1
            found.keys[number], found.earlier[number] = name << 3 | kind, load(found.latest, name) - 1
            store(found.latest, name, count)
            store(found.ends, count, 0)
        store(classes, tag, kind)
        store(numbers, tag, number)
        store(found.ends, number + 1, load(found.ends, number + 1) + 1)
    for number in range(count):
        found.ends[number + 1] += found.ends[number]
    for tag in range(len(order)):
        at = load(found.ends, load(numbers, tag))
        store(order, at, tag)
        store(found.ends, load(numbers, tag), at + 1)
    return count


def tag_counts(chunk: ChunkStreams) -> Int64s:
    return counts_of(chunk.memo(index).offsets)


def _counts(key: int, chunk: ChunkStreams) -> Int64s:
    tags = chunk.memo(index)
    where = tags.groups.get(key, counting(0))
    if _is_one_each(where, tags.offsets):
        return ones(chunk.count)
    return counts_of(offsets_within(where, tags.offsets))


@quick_kernel
def _is_one_each(where: Int64s, offsets: Int64s) -> bool:
    fits = len(where) == len(offsets) - 1
    for record in range(len(where) if fits else 0):
        fits &= (load(offsets, record) <= load(where, record)) & (load(where, record) < load(offsets, record + 1))
    return fits


def has_tag(chunk: ChunkStreams, name: bytes, kind: int) -> bool:
    return key_of(name, kind) in chunk.memo(index).groups


def text_by_record(chunk: ChunkStreams, name: bytes) -> Texts | None:
    key = key_of(name, TEXT)
    return chunk.align_texts(stream_id(key, _VALUES), RECORDS) if key in chunk.memo(index).groups else None


def columns(chunk: ChunkStreams, wanted: set[str]) -> dict[str, Column]:
    tags = chunk.memo(index)
    count, found = len(tags.entries), {}
    if not count:
        return {}
    for kind, path in enumerate(VALUE_PATHS):
        groups = {key: where for key, where in tags.groups.items() if _FIELDS[key & 7] == kind}
        if groups and (path in wanted or (kind == INTEGER and "tags.type" in wanted)):
            found[path] = _value_column(chunk, kind, groups, count, None if kind >= INTEGERS else tags.classes == kind)
    names, types = np.empty(2 * count, np.uint8), np.empty(count, np.int32)
    integers = found.get("tags.integer", Column()).values
    _spell_out(tags.entries.reshape(-1), np.zeros(0, np.int64) if integers is None else integers, names, types)
    found |= {"tags.name": Column(names, np.arange(0, 2 * count + 1, 2)), "tags.type": Column(types)}
    return {path: column for path, column in found.items() if path in wanted}


def _value_column(
    chunk: ChunkStreams, kind: int, groups: dict[int, Int64s], count: int, present: Bools | None
) -> Column:
    if kind == TEXT:
        texts = interleave(count, [(where, chunk.texts(stream_id(key, _VALUES))) for key, where in groups.items()])
        return Column(texts.data, texts.bounds, present=present)
    values = np.zeros(count, np.int64)
    for key, where in groups.items():
        if key & 7 < BYTES:
            values[where] = chunk.numbers(stream_id(key, _VALUES))
        else:
            values[where], odd = np.divmod(chunk.texts(stream_id(key, _VALUES)).lengths, 1 + (key & 7 == WORDS))
            if odd.any():
                raise DamagedArchiveError("an array of two bytes an element has an odd number of bytes", "structure")
    if present is not None:
        return Column(narrow(values, _DTYPES[kind]), present=present)
    offsets = checked_offsets(values, limits.COLUMN_ITEMS, "a count of items")
    elements = np.empty(offsets[-1], np.int64)
    for key, where in groups.items():
        if key & 7 < BYTES:
            part = chunk.numbers(stream_id(key, _ELEMENTS))
            elements[ranges(offsets[where], values[where])] = part
            continue
        bounds, data = chunk.texts(stream_id(key, _VALUES))
        for code, element in _ELEMENTS_OF.items():
            rows = np.flatnonzero(chunk.memo(index).entries[where, 2] == code)
            widen_lists(elements, offsets[where[rows]], data, bounds[rows], values[where[rows]], element)
    return Column(narrow(elements, _DTYPES[kind]), offsets=offsets)
