"""Maps signed values onto the small unsigned numbers that the coders take."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py.kernels.arrays import Int64s
from goby_py.kernels.intrinsics import load, shift_right, store
from goby_py.kernels.jit import quick_kernel

# A value is an outlier if it lies this many times further below the bulk than the median lies above, and is this rare.
_FAR = 64
_ROWS_PER_OUTLIER = 128


def zigzag(values: Int64s) -> Int64s:
    return (values << 1) ^ (values >> 63)


class Scale(NamedTuple):
    """A value is `base + step * n`, where n is the code, or the signed number that the code zigzags."""

    base: int
    step: int
    signed: bool

    @classmethod
    def fit(cls, values: Int64s, centre: int | None) -> tuple["Scale", Int64s]:
        """Return a scale and the codes: counted up from the smallest value, or out from `centre`."""
        return cls._from(values, int(values.min()) if centre is None else centre, centre is not None)

    @classmethod
    def fit_bulk(cls, values: Int64s, centre: int | None) -> tuple["Scale", Int64s]:
        """As `fit`, but a few values far below the rest wrap around, and so leave the others' codes small.

        The step in position from the end of one chromosome to the start of the next is such a value.
        """
        return cls._from(values, _floor(values) if centre is None else centre, centre is not None)

    @classmethod
    def _from(cls, values: Int64s, base: int, signed: bool) -> tuple["Scale", Int64s]:
        codes = np.empty(len(values), np.int64)
        return cls(base, _fit(values, signed, base, codes), signed), codes

    def restore(self, codes: Int64s) -> Int64s:
        values = np.empty(len(codes), np.int64)
        _restore(codes, self.base, self.step, self.signed, values)
        return values

    def write(self, sink: Sink) -> None:
        sink.signed(self.base)
        sink.number(self.step << 1 | self.signed)

    @classmethod
    def read(cls, cursor: Cursor) -> "Scale":
        base, step = cursor.signed(), cursor.number()
        return cls(base, step >> 1, bool(step & 1))


def _floor(values: Int64s) -> int:
    lowest = int(values.min())
    if len(values) < _ROWS_PER_OUTLIER:
        return lowest
    sample = sorted(values[:: len(values) // 32].tolist())
    bound = sample[2] - _FAR * (sample[len(sample) // 2] - sample[2] + 1)
    if lowest >= bound or np.count_nonzero(values < bound) * _ROWS_PER_OUTLIER > len(values):
        return lowest
    return int(values[values >= bound].min())


@quick_kernel
def _fit(values: Int64s, signed: bool, base: int, codes: Int64s) -> int:
    step = 0
    for row in range(len(values)):
        rest = load(values, row) - base
        # A difference that wraps rules a step out.
        rest = 1 if (rest < 0) != (load(values, row) < base) or rest == -1 << 63 else abs(rest)
        while rest:
            step, rest = rest, step % rest
        if step == 1:
            break
    step = max(step, 1)
    for row in range(len(values)):
        code = load(values, row) - base if step == 1 else (load(values, row) - base) // step
        store(codes, row, code << 1 ^ code >> 63 if signed else code)
    return step


@quick_kernel
def _restore(codes: Int64s, base: int, step: int, signed: bool, values: Int64s) -> None:
    for row in range(len(codes)):
        code = shift_right(load(codes, row), 1) ^ -(load(codes, row) & 1) if signed else load(codes, row)
        store(values, row, base + (code if step == 1 else code * step))


def largest_code(codes: Int64s) -> int:
    return int(codes.view(np.uint64).max())
