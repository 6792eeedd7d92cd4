"""The layout of a BAM record, for the parser and the writer."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.kernels.arrays import AnyArray, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.schemas.alignments_pb2 import Tag
from goby_py.sequences.alignments import reference_ends

FIXED = np.dtype(
    [
        ("size", "<u4"),
        ("reference_index", "<i4"),
        ("position", "<i4"),
        ("name_length", "u1"),
        ("mapping_quality", "u1"),
        ("bin", "<u2"),
        ("operations", "<u2"),
        ("flag", "<u2"),
        ("base_count", "<u4"),
        ("mate.reference_index", "<i4"),
        ("mate.position", "<i4"),
        ("template_length", "<i4"),
    ]
)
FIXED_SIZE = FIXED.itemsize
FIXED_FIELDS = {
    name: (offset, dtype.itemsize, int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))
    for name, (dtype, offset, *_) in (FIXED.fields or {}).items()
}
"""Each field's offset, size and range."""
SIZE_FIELD = 4

COPIED = (
    "flag",
    "reference_index",
    "position",
    "mapping_quality",
    "mate.reference_index",
    "mate.position",
    "template_length",
)
"""The fixed fields that are columns as they stand."""

BASE_LETTERS = np.frombuffer(b"=ACMGRSVTWYHKDBN", np.uint8)
NO_QUALITY = 0xFF
_LEVELS, _TOP_BITS = 5, 29

CHARACTER, STRING, HEX, FLOAT, DOUBLE, ARRAY = b"AZHfdB"
NUMBER_TYPES = {
    ord(letter): np.dtype(name)
    for letter, name in zip("cCsSiIf", ["i1", "u1", "i2", "u2", "i4", "u4", "f4"], strict=True)
}

VALUE_SIZES = np.zeros(256, np.int64)
"""By type letter: the size of a value, or zero if it has no fixed one."""
VALUE_SIZES[[*NUMBER_TYPES, CHARACTER, DOUBLE]] = [*(dtype.itemsize for dtype in NUMBER_TYPES.values()), 1, 8]

IS_INTEGER = np.bincount(list(b"cCsSiI"), minlength=256) > 0
IS_TEXT = np.bincount(list(b"AZH"), minlength=256) > 0


def types_in(types: AnyArray) -> list[int]:
    """Return the types of tag that occur, given types from 0 to 255."""
    listed = types.astype(np.uint8).tobytes()
    return [code for code in Tag.Type.values() if code in listed]


def index_bins(batch: Batch) -> Int64s:
    """Return the smallest bin of the BAM index that holds each record."""
    bins = reference_ends(batch)
    _find_bins(batch.numbers("position"), bins)
    return bins


@quick_kernel
def _find_bins(starts: Int64s, bins: Int64s) -> None:
    """`bins` comes in holding the ends. Each level has bins eight times as wide as the one below."""
    for row in range(len(bins)):
        start, last, level = load(starts, row), load(bins, row) - 1, _LEVELS
        while level > 0 and (start ^ last) >> _TOP_BITS - 3 * level:
            level -= 1
        store(bins, row, ((1 << 3 * level) - 1) // 7 + (start >> _TOP_BITS - 3 * level) & 0xFFFF if level else 0)
