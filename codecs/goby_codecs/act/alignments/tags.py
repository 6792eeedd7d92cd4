"""A column per tag. Each record has a layout: three bytes for each of its tags, the name and the type."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import streams
from goby_codecs.act.catalog import RECORDS, Form, Spec
from goby_codecs.act.frame import Frame
from goby_py.arrays import Bools, Bytes, Int64s, counts_of, offsets_of, owners_of, ranges
from goby_py.batch import Batch, Column
from goby_py.errors import DamagedArchiveError
from goby_py.packed import Texts, narrow, widen
from goby_py.schemas.alignments_pb2 import Tag
from goby_py.texts import interleave, take

FIRST_TAG_ID = 1 << 14
_COUNTS, _VALUES, _ELEMENTS = range(3)

# A tag's class is the field that holds its value.
INTEGER, TEXT, REAL, WIDE_REAL, INTEGERS, REALS, NO_CLASS = range(7)
VALUE_PATHS = tuple(f"tags.{name}" for name in ("integer", "text", "real", "wide_real", "integers", "reals"))
PATHS = ("tags.name", "tags.type", *VALUE_PATHS)
_DTYPES = ("int64", "uint8", "float32", "float64", "int64", "float32")
_FORMS = (Form.NUMBERS, Form.STRINGS, Form.FLOAT32, Form.FLOAT64, Form.NUMBERS, Form.FLOAT32)

# In a layout, these stand for the smallest type that holds the integer, as htslib and htsjdk choose it.
UNSIGNED_FIRST, SIGNED_FIRST = range(2)
_RANGE_STARTS = np.array([-(1 << 15), -(1 << 7), 0, 1 << 7, 1 << 8, 1 << 15, 1 << 16, 1 << 31])
_SMALLEST_TYPES = np.frombuffer(b"iscCCSSII" + b"isccCsSiI", np.uint8).reshape(2, -1)

_CLASSES = np.full(256, NO_CLASS, np.uint8)
_CLASSES[[UNSIGNED_FIRST, SIGNED_FIRST, *b"cCsSiI"]] = INTEGER
_CLASSES[[Tag.CHARACTER, Tag.STRING, Tag.HEX]] = TEXT
_CLASSES[[Tag.FLOAT, Tag.DOUBLE, Tag.FLOAT_ARRAY]] = REAL, WIDE_REAL, REALS
_CLASSES[[128 + letter for letter in b"cCsSiI"]] = INTEGERS


class Index(NamedTuple):
    offsets: Int64s
    """By record."""
    entries: Bytes
    """By tag: the three bytes of the layout."""
    groups: dict[int, Int64s]
    """By key, which is the name and the class: the tags that have it."""
    owners: Int64s


def stream_id(key: int, part: int) -> int:
    return FIRST_TAG_ID + 3 * key + part


def key_of(name: bytes, kind: int) -> int:
    return int.from_bytes(name) << 3 | kind


@lru_cache(maxsize=4096)
def spec_of(stream: int) -> Spec | None:
    key, part = divmod(stream - FIRST_TAG_ID, 3)
    kind, is_array = key & 7, key & 7 in (INTEGERS, REALS)
    if not 0 <= key < 1 << 19 or kind >= NO_CLASS or (part == _ELEMENTS and not is_array):
        return None
    label = "tags." + (key >> 3).to_bytes(2).decode("ascii", "backslashreplace")
    if part == _COUNTS:
        return Spec(label, RECORDS, Form.PRESENCE, partial(_counts, key))
    return Spec(
        label,
        stream - 1 if part == _ELEMENTS else stream_id(key, _COUNTS),
        Form.COUNTS if is_array and part == _VALUES else _FORMS[kind],
    )


def streams_of(frame: Frame, *kinds: int) -> list[int]:
    return [
        stream_id(key, part)
        for key in sorted(frame.memo(index).groups)
        if key & 7 in kinds
        for part in range(_ELEMENTS + (key & 7 in (INTEGERS, REALS)))
    ]


def are_regular(batch: Batch) -> bool:
    """Whether each tag has a name of two bytes, a known type, and a value in just the field for that type."""
    names, types = batch["tags.name"], batch["tags.type"]
    if not batch.offsets("tags")[-1]:
        return True
    assert types.values is not None and names.bounds is not None
    if types.present is not None or (counts_of(names.bounds) != 2).any():
        return False
    if types.values.min() <= SIGNED_FIRST or types.values.max() > 255:
        return False
    classes = _CLASSES[types.values]
    for kind, path in enumerate(VALUE_PATHS):
        column = batch.columns.get(path)
        if kind in (INTEGERS, REALS):
            wrong = column is not None and counts_of(batch.offsets(path))[classes != kind].any()
        else:
            wrong = ((classes == kind) != (column is not None and (column.present is None or column.present))).any()
        if wrong:
            return False
    return bool(classes.max() < NO_CLASS)


def put_tags(frame: Frame, batch: Batch) -> None:
    offsets, types = batch.offsets("tags"), batch.numbers("tags.type")
    if not offsets[-1]:
        return
    entries = np.empty((len(types), 3), np.uint8)
    entries[:, :2], entries[:, 2] = Texts.of(batch["tags.name"]).data.reshape(-1, 2), types
    if (integers := batch.columns.get("tags.integer")) is not None:
        assert integers.values is not None
        fits = _SMALLEST_TYPES[:, _size_classes(integers.values)] == entries[:, 2]
        rule = int(np.count_nonzero(fits, axis=1).argmax())
        entries[:, 2] = np.where(fits[rule], rule, entries[:, 2])
    frame.put(streams.TAG_LAYOUTS, Texts(3 * offsets, entries.reshape(-1)))
    for key, where in frame.memo(index).groups.items():
        column = batch[VALUE_PATHS[key & 7]]
        assert column.values is not None
        if column.bounds is not None:
            frame.put(stream_id(key, _VALUES), take(Texts.of(column), where))
        elif column.offsets is not None:
            counts = counts_of(column.offsets)[where]
            frame.put(stream_id(key, _VALUES), counts)
            frame.put(stream_id(key, _ELEMENTS), widen(column.values[ranges(column.offsets[where], counts)]))
        else:
            frame.put(stream_id(key, _VALUES), widen(column.values[where]))


def _size_classes(values: Int64s) -> Int64s:
    return np.searchsorted(_RANGE_STARTS, values, "right")


def index(frame: Frame) -> Index:
    layouts = frame.texts(streams.TAG_LAYOUTS)
    offsets = layouts.bounds // 3
    if (3 * offsets != layouts.bounds).any():
        raise DamagedArchiveError("a layout of tags is not three bytes per tag")
    entries = layouts.data.reshape(-1, 3)
    names, classes = entries[:, 0].astype(np.uint16) << 8 | entries[:, 1], _CLASSES[entries[:, 2]]
    if (classes == NO_CLASS).any():
        raise DamagedArchiveError("a tag has an unknown type")
    order = np.argsort(names, kind="stable")
    groups = {}
    for where in np.split(order, np.flatnonzero(np.diff(names[order])) + 1) if len(order) else ():
        own = classes[where]
        kinds = [int(own[0])] if own.min() == own.max() else np.unique(own).tolist()
        for kind in kinds:
            groups[int(names[where[0]]) << 3 | kind] = where if len(kinds) == 1 else where[own == kind]
    return Index(offsets, entries, groups, owners_of(counts_of(offsets)))


def tag_counts(frame: Frame) -> Int64s:
    return counts_of(frame.memo(index).offsets)


def _counts(key: int, frame: Frame) -> Int64s:
    tags = frame.memo(index)
    return np.bincount(tags.owners[tags.groups.get(key, slice(0))], minlength=frame.count)


def text_by_record(frame: Frame, name: bytes) -> Texts | None:
    key = key_of(name, TEXT)
    return frame.align_texts(stream_id(key, _VALUES), RECORDS) if key in frame.memo(index).groups else None


def columns(frame: Frame, wanted: set[str]) -> dict[str, Column]:
    tags = frame.memo(index)
    count, found = len(tags.entries), {}
    if not count:
        return {}
    classes = _CLASSES[tags.entries[:, 2]]
    for kind, path in enumerate(VALUE_PATHS):
        groups = {key: where for key, where in tags.groups.items() if key & 7 == kind}
        if groups and (path in wanted or (kind == INTEGER and "tags.type" in wanted)):
            found[path] = _value_column(frame, kind, groups, count, None if kind >= INTEGERS else classes == kind)
    found["tags.name"] = Column(tags.entries[:, :2].flatten(), np.arange(0, 2 * count + 1, 2))
    if "tags.type" in wanted:
        types = tags.entries[:, 2]
        if (integers := found.get("tags.integer")) is not None:
            assert integers.values is not None
            types = np.where(types <= SIGNED_FIRST, _SMALLEST_TYPES[types & 1, _size_classes(integers.values)], types)
        found["tags.type"] = Column(types.astype(np.int32))
    return found


def _value_column(frame: Frame, kind: int, groups: dict[int, Int64s], count: int, present: Bools | None) -> Column:
    if kind == TEXT:
        texts = interleave(count, [(where, frame.texts(stream_id(key, _VALUES))) for key, where in groups.items()])
        return Column(texts.data, texts.bounds, present=present)
    values = np.zeros(count, np.int64)
    for key, where in groups.items():
        values[where] = frame.numbers(stream_id(key, _VALUES))
    if present is not None:
        return Column(narrow(values, _DTYPES[kind]), present=present)
    parts = [(where, frame.numbers(stream_id(key, _ELEMENTS))) for key, where in groups.items()]
    offsets = offsets_of(values)
    elements = np.empty(offsets[-1], np.int64)
    for where, part in parts:
        elements[ranges(offsets[where], values[where])] = part
    return Column(narrow(elements, _DTYPES[kind]), offsets=offsets)
