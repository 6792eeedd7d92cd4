"""Number models that use no other column: minimal binary, run lengths, and buckets for bulk data."""

from dataclasses import dataclass

import numpy as np

from goby_codecs.entropy import minimal_binary
from goby_codecs.entropy.recipe_io import Cursor, Sink, checked_offsets
from goby_codecs.models.base import ByteModel, NumberModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.scale import Scale, largest_code
from goby_codecs.models.sources import Sources, magnitudes
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes
from goby_py.kernels.intrinsics import load, read64, shift_right, store, write64
from goby_py.kernels.jit import quick_kernel

MOST_PRECISION = 7
"""The most bits below the leading one that a bucket keeps."""


@dataclass(frozen=True)
class MinimalBinary(NumberModel, id=1):
    """For values that are about equally likely. Those too wide for a code are stored in eight bytes."""

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        scale, codes = Scale.fit(values, None)
        largest = largest_code(codes)
        scale.write(sink)
        sink.number(largest)
        sink.blob(codes.tobytes() if largest >> minimal_binary.MOST_BITS else minimal_binary.encode(codes, largest))
        sink.work += 4 * len(values)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        scale, largest, data = Scale.read(cursor), cursor.number(), cursor.blob()
        if 0 < largest < 1 << minimal_binary.MOST_BITS:
            return scale.restore(minimal_binary.decode(data, sources.rows, largest))
        if len(data) != 8 * sources.rows:
            raise DamagedArchiveError(f"expected {8 * sources.rows} bytes of values, found {len(data)}", "coded-data")
        return scale.restore(as_bytes(data).copy().view(np.int64))


def split_runs(values: Int64s) -> tuple[Int64s, Int64s]:
    """Return the row at which each run starts, and its length."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


@dataclass(frozen=True)
class Runs(NumberModel, id=2):
    """Run-length coding."""

    lengths: NumberModel
    values: NumberModel

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        starts, lengths = split_runs(values)
        sink.number(len(starts) - 1)
        write_numbers(sink, self.lengths, lengths - 1)
        write_numbers(sink, self.values, values[starts], sources.subset(starts))
        sink.work += 2 * len(values)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        lengths = read_numbers(cursor, Sources(cursor.number(sources.rows - 1, "a number of runs") + 1)) + 1
        starts = checked_offsets(lengths, sources.rows, "a run's length")
        if starts[-1] != sources.rows or not lengths.all():
            raise DamagedArchiveError(
                f"expected runs of {sources.rows} values in all, found {starts[-1]}", "coded-data"
            )
        return read_numbers(cursor, sources.subset(starts[:-1])).repeat(lengths)


def bucket_precision(codes: Int64s) -> int:
    """Return the finest scale on which every code's bucket fits a byte."""
    widest = largest_code(codes).bit_length()
    return next(bits for bits in range(MOST_PRECISION, 0, -1) if (widest - bits + 1) << bits <= 256)


@dataclass(frozen=True)
class Buckets(NumberModel, id=3):
    """A byte for each value's place on a logarithmic scale, then the low bits that the scale drops."""

    centre: int | None
    buckets: ByteModel
    precision: int = MOST_PRECISION
    """An upper limit. A low one gives chunks of different ranges the same buckets, so they can share a table."""

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        scale, codes = Scale.fit_bulk(values, self.centre)
        precision = min(bucket_precision(codes), self.precision)
        buckets = magnitudes(codes, precision).astype(np.uint8)
        scale.write(sink)
        sink.number(precision)
        write_bytes(sink, self.buckets, Texts.single(buckets), Sources(1))
        low_bits = np.zeros(8 * len(codes) + 16, np.uint8)
        sink.blob(low_bits[: (_code_low_bits(False, codes, buckets, precision, low_bits) + 7) // 8].data)
        sink.work += 4 * len(values)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        scale, precision = Scale.read(cursor), cursor.number(MOST_PRECISION, "a precision")
        buckets = read_bytes(cursor, np.array([0, sources.rows], np.int64), Sources(1))
        codes, low_bits = np.empty(sources.rows, np.int64), cursor.blob()
        padded = as_bytes(b"".join((low_bits, bytes(16))))
        if (_code_low_bits(True, codes, buckets, precision, padded) + 7) // 8 != len(low_bits):
            raise DamagedArchiveError("the low bits do not end where their data does", "coded-data")
        return scale.restore(codes)


@quick_kernel
def _code_low_bits(decoding: bool, codes: Int64s, buckets: Bytes, precision: int, data: Bytes) -> int:
    """Return the number of bits. They go 32 at a time, the lowest first."""
    at = 0
    for row in range(len(codes)):
        dropped = max((load(buckets, row) >> precision) - 1, 0)
        if dropped > 63 or (at >> 3) + 16 > len(data):
            return 8 * len(data)
        code = (load(buckets, row) - (dropped << precision)) << dropped if decoding else load(codes, row)
        for done in range(0, dropped, 32):
            step = min(dropped - done, 32)
            word, mask = read64(data, at >> 3), (1 << step) - 1
            if decoding:
                code |= (shift_right(word, at & 7) & mask) << done
            else:
                write64(data, at >> 3, word | (code >> done & mask) << (at & 7))
            at += step
        if decoding:
            store(codes, row, code)
    return at
