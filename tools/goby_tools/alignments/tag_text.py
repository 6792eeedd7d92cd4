"""Tags as SAM writes them, with no object per record."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import gather, interleave, scatter, take
from goby_py.kernels.arrays import AnyArray, Int64s, as_bytes, offsets_of
from goby_py.schemas.alignments_pb2 import Tag
from goby_py.sequences.alignments import ARRAY_TAG

_INTEGER_TYPES = list(b"cCsSiI")
_SMALL = 1 << 10


def texts_of(items: list[bytes]) -> Texts:
    return Texts(offsets_of(np.array(list(map(len, items)), np.int64)), as_bytes(b"".join(items)))


def side_by_side(rows: int, *parts: Texts | bytes) -> Texts:
    """Return, for each row, its string of each part, joined. Bytes are the same in every row."""
    zeros = np.zeros(rows, np.int64)
    columns = [part if isinstance(part, Texts) else gather(as_bytes(part), zeros, zeros + len(part)) for part in parts]
    bounds = np.sum([column.bounds for column in columns], axis=0)
    data, at = np.empty(bounds[-1], np.uint8), bounds[:-1]
    for column in columns:
        scatter(data, at, column)
        at = at + column.lengths
    return Texts(bounds, data)


def _printed(values: AnyArray, form: bytes) -> Texts:
    """Each distinct value is printed once."""
    if values.dtype.kind == "f":
        bits, rows = np.unique(values.astype(np.float64).view(np.int64), return_inverse=True)
        return take(texts_of([form % value for value in bits.view(np.float64).tolist()]), rows)
    if values.min(initial=0) >= 0 and values.max(initial=0) < _SMALL:
        distinct, rows = np.arange(values.max(initial=0) + 1), values
    else:
        distinct, rows = np.unique(values, return_inverse=True)
    return take(texts_of([form % value for value in distinct.tolist()]), rows)


def _joined(items: Texts, offsets: Int64s) -> Texts:
    return Texts(items.bounds[offsets], items.data)


def tag_text(batch: Batch) -> Texts:
    """Return each record's tags, each with a tab before it."""
    types = batch.numbers("tags.type") & 0xFF
    is_integer = np.isin(types, _INTEGER_TYPES)
    distinct, rows = np.unique(np.where(is_integer, Tag.INT32, types), return_inverse=True)
    labels = [b":B:%c" % (code - ARRAY_TAG) if code >= ARRAY_TAG else b":%c:" % code for code in distinct.tolist()]

    def values(path: str) -> AnyArray:
        found = batch[f"tags.{path}"].values
        assert found is not None
        return found

    singles = [
        (where, _printed(values(path)[where], form))
        for path, form, where in (
            ("integer", b"%d", np.flatnonzero(is_integer)),
            ("real", b"%g", np.flatnonzero(types == Tag.FLOAT)),
            ("wide_real", b"%g", np.flatnonzero(types == Tag.DOUBLE)),
        )
    ]
    tags = side_by_side(
        len(types),
        b"\t",
        Texts.of(batch["tags.name"]),
        take(texts_of(labels), rows),
        interleave(len(types), singles),
        Texts.of(batch["tags.text"]),
        _joined(_printed(values("integers"), b",%d"), batch.offsets("tags.integers")),
        _joined(_printed(values("reals"), b",%g"), batch.offsets("tags.reals")),
    )
    return _joined(tags, batch.offsets("tags"))
