"""The layout of a BAM record, for the parser and the writer."""

import numpy as np

from goby_py.alignments import reference_ends
from goby_py.arrays import Int64s
from goby_py.batch import Batch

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

CHARACTER, STRING, HEX, FLOAT, DOUBLE, ARRAY = b"AZHfdB"
NUMBER_TYPES = {
    ord(letter): np.dtype(name)
    for letter, name in zip("cCsSiIf", ["i1", "u1", "i2", "u2", "i4", "u4", "f4"], strict=True)
}

VALUE_SIZES = np.zeros(256, np.int64)
"""By type letter: the size of a value, or zero if it has no fixed one."""
VALUE_SIZES[[*NUMBER_TYPES, CHARACTER, DOUBLE]] = [*(dtype.itemsize for dtype in NUMBER_TYPES.values()), 1, 8]

IS_INTEGER = np.isin(np.arange(256), list(b"cCsSiI"))
IS_TEXT = np.isin(np.arange(256), list(b"AZH"))


def index_bins(batch: Batch) -> Int64s:
    """Return the smallest bin of the BAM index that holds each record."""
    starts, lasts = batch.numbers("position"), reference_ends(batch) - 1
    bins = np.zeros(batch.count, np.int64)
    for level, shift in enumerate((26, 23, 20, 17, 14), 1):
        bins = np.where(starts >> shift == lasts >> shift, (8**level - 1) // 7 + (starts >> shift), bins)
    return bins & 0xFFFF
