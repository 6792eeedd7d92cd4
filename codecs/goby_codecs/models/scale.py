"""Maps signed values onto the small unsigned numbers that the coders take."""

from math import gcd
from typing import NamedTuple

import numpy as np

from goby_codecs.models.serial import Cursor, Sink
from goby_py.arrays import Int64s

_STEP_SAMPLE = 16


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
        base = int(values.min()) if centre is None else centre
        codes = values - base if base else values
        # Most columns have no common step, which a few values show.
        step = gcd(*codes[:: len(codes) // _STEP_SAMPLE + 1].tolist())
        step = max(int(np.gcd.reduce(codes[codes != 0])), 1) if step != 1 else 1
        codes = codes // step if step > 1 else codes
        return cls(base, step, centre is not None), codes if centre is None else zigzag(codes)

    def restore(self, codes: Int64s) -> Int64s:
        if self.signed:
            codes = (codes.view(np.uint64) >> 1).view(np.int64) ^ -(codes & 1)
        return (codes * self.step if self.step != 1 else codes) + self.base

    def write(self, sink: Sink) -> None:
        sink.signed(self.base)
        sink.number(self.step << 1 | self.signed)

    @classmethod
    def read(cls, cursor: Cursor) -> "Scale":
        base, step = cursor.signed(), cursor.number()
        return cls(base, step >> 1, bool(step & 1))


def largest_code(codes: Int64s) -> int:
    return int(codes.view(np.uint64).max())
