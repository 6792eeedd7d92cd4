"""Side information for byte models: a tap gives one byte for each byte being coded."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.sources import Sources
from goby_py.columns.packed import Texts
from goby_py.columns.strings import with_bounds
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counts_of
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

POSITION = 0
"""The byte's place in its string: exact at first, then in steps."""
MEAN = 1
"""A class that is stored for each string, which encoders derive from the mean of its bytes."""
ROW = 2
"""The low byte of a numeric operand."""
BEFORE = 3
BESIDE = 4
AFTER = 5
"""These three are bytes of a string operand: the one at the same place, and its neighbours."""
_KINDS = 6

_EXACT_POSITIONS = 224
POSITION_CLASSES = np.concatenate([np.arange(_EXACT_POSITIONS), np.arange(_EXACT_POSITIONS, 256).repeat(8)]).astype(
    np.uint8
)
"""By place. Places past its end take its last class."""


class Tap(NamedTuple):
    kind: int
    operand: int = 0

    def write(self, sink: Sink) -> None:
        sink.number(self.operand * _KINDS + self.kind)

    @classmethod
    def read(cls, cursor: Cursor) -> "Tap":
        name, kind = divmod(cursor.number(), _KINDS)
        if name and kind in (POSITION, MEAN):
            raise DamagedArchiveError(f"a tap of kind {kind} has an operand", "model")
        return cls(kind, name)


def row_means(texts: Texts) -> Bytes:
    """Return each string's mean byte: in quarters up to a mean of 48, and in whole steps from there to 111."""
    quarters = 4 * row_sums(texts) // np.maximum(texts.lengths, 1)
    return np.where(quarters < 192, quarters, np.minimum(144 + quarters // 4, 255)).astype(np.uint8)


def row_sums(texts: Texts) -> Int64s:
    sums = np.empty(texts.rows, np.int64)
    _sum_bytes(texts, sums)
    return sums


@kernel
def _sum_bytes(texts: Texts, sums: Int64s) -> None:
    for row in range(len(sums)):
        total = 0
        for at in range(load(texts.bounds, row), load(texts.bounds, row + 1)):
            total += load(texts.data, at)
        store(sums, row, total)


def row_bytes(tap: Tap, sources: Sources) -> Bytes:
    return sources.numbers(tap.operand).astype(np.uint8)


def tap_bytes(tap: Tap, bounds: Int64s, sources: Sources, means: Bytes | None) -> Bytes:
    """Return a tap's value at every byte. `means` is by string."""
    lengths = counts_of(bounds)
    if tap.kind == POSITION:
        places = np.arange(bounds[-1]) - bounds[:-1].repeat(lengths)
        return POSITION_CLASSES.take(places, mode="clip")
    if tap.kind in (MEAN, ROW):
        return (means if tap.kind == MEAN and means is not None else row_bytes(tap, sources)).repeat(lengths)
    data = with_bounds(sources.texts(tap.operand), bounds)
    return data if tap.kind == BESIDE else np.roll(data, BESIDE - tap.kind)
