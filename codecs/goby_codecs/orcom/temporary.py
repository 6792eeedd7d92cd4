"""What the encoder puts on disk: the reads, compressed lightly, and bins."""

import errno
import shutil
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import zstandard

from goby_codecs.dna.codes import CODES, LETTERS, PAD
from goby_py.engine.spool import Spool, SpooledArray
from goby_py.kernels.arrays import AnyArray, Bytes, Int64s, UInt32s, as_bytes
from goby_py.kernels.intrinsics import choose, load, read32, store, write32
from goby_py.kernels.jit import kernel
from goby_py.plugins.codec import Resources

AS_BASES = (CODES & 3).astype(np.uint8)
"""Any other letter reads as A."""

# So few matches are found that this is little more than Huffman coding, which suits qualities.
_LIGHT = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, window_log=17, hash_log=6, min_match=7, write_content_size=True
)
_FOUR_LETTERS = LETTERS[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3].view(np.uint32).reshape(-1)
_SAMPLE = 1024
_LEAST_SMALL, _OUTLIER = (0, -128), 255
_OUTLIERS = 8
"""Integers are held as bytes if under one in this many does not fit."""
_BUFFERS_IN_MEMORY = 8
_LEAST_BLOCK, _MOST_BLOCK = 1 << 15, 1 << 20


def require_room(size: int, resources: Resources) -> None:
    """Fail now, and not hours later, if so many more bytes of temporary files will not fit."""
    folder = resources.tmp_dir or tempfile.gettempdir()
    usage = shutil.disk_usage(folder)
    # Some remote file systems report no size at all.
    if usage.total and usage.free < size:
        cause = f"these reads need about {-(-size // 10**6):,} MB for temporary files, and {usage.free // 10**6:,} MB"
        advice = "choose another folder with --tmp-dir, or give --profile fast, which needs none"
        raise OSError(errno.ENOSPC, f"{cause} is free: {advice}", folder)


@dataclass(frozen=True)
class _SmallArray(SpooledArray):
    packed: int
    """The bytes of packed bases, or of the outliers among small integers, which a zstd frame follows."""
    stored: int

    @property
    def end(self) -> int:
        return self.start + self.stored

    def __call__(self) -> AnyArray:
        data = self.spool.read(self.start, self.end)
        rest = as_bytes(zstandard.decompress(data[self.packed :].data))
        if self.packed and _is_wide(self.dtype):
            others = data[: self.packed].view(np.int64)
            _widen(rest, int(others[0]), values := np.empty(self.items, np.int64))
            values[rest == _OUTLIER] = others[1:]
            return values.view(self.dtype)
        if self.packed:
            letters = np.empty(4 * self.packed, np.uint8)
            _unpack(data[: self.packed], _FOUR_LETTERS, letters)
            letters = letters[: self.items]
            return np.bitwise_xor(letters, rest, out=letters) if len(rest) else letters
        return rest.view(self.dtype).cumsum(dtype=self.dtype) if _is_wide(self.dtype) else rest.view(self.dtype).copy()


class SmallSpool(Spool):
    """Holds bases in two bits each, wide integers as bytes or as their differences, and all else as zstd leaves it."""

    def put_arrays(self, arrays: Sequence[AnyArray]) -> list[SpooledArray]:
        parts = [_shrunk(array) for array in arrays]
        spooled = super().put_arrays([as_bytes(packed + frame) for packed, frame in parts])
        return [
            _SmallArray(self, own.start, len(array), array.dtype, len(packed), own.items)
            for own, array, (packed, _) in zip(spooled, arrays, parts, strict=True)
        ]


def _is_wide(dtype: np.dtype[np.generic]) -> bool:
    return dtype in (np.int64, np.uint64)


def _shrunk(array: AnyArray) -> tuple[bytes, bytes]:
    packed, rest = b"", np.ascontiguousarray(array)
    if _is_wide(rest.dtype):
        packed, rest = _as_small(rest.view(np.int64)) or (b"", np.diff(rest, prepend=np.zeros(1, rest.dtype)))
    elif rest.dtype == np.uint8 and _are_bases(rest[:: len(rest) // _SAMPLE + 1]):
        letters, codes, rest = rest, np.empty((len(rest) + 3) // 4, np.uint8), np.empty(len(rest), np.uint8)
        rest = rest if _pack(letters, _FOUR_LETTERS, codes, rest) else rest[:0]
        packed = codes.tobytes()
    return packed, zstandard.ZstdCompressor(compression_params=_LIGHT).compress(rest.view(np.uint8).data)


def _as_small(values: Int64s) -> tuple[bytes, Bytes] | None:
    """Return the least small value with the outliers, and a byte for each value. The arrays of tags are like this."""
    sample = values[:: len(values) // _SAMPLE | 1]
    for least in _LEAST_SMALL if len(values) >= _SAMPLE else ():
        if _OUTLIERS * np.count_nonzero((sample < least) | (sample >= least + _OUTLIER)) < len(sample):
            _clip(values, least, small := np.empty(len(values), np.uint8))
            return np.append(least, values[small == _OUTLIER]).tobytes(), small
    return None


@kernel
def _clip(values: Int64s, least: int, small: Bytes) -> None:
    for at in range(len(small)):
        value = load(values, at) - least
        store(small, at, choose(value >> 8 == 0, value, _OUTLIER))


@kernel
def _widen(small: Bytes, least: int, values: Int64s) -> None:
    for at in range(len(small)):
        store(values, at, load(small, at) + least)


@kernel
def _pack(letters: Bytes, table: UInt32s, packed: Bytes, rest: Bytes) -> bool:
    """`rest` gets the bits by which each letter differs from what is unpacked. Return whether any does."""
    differs, whole = 0, len(letters) >> 2
    for byte in range(whole):
        word = read32(letters, 4 * byte)
        # Bits 1 and 2 of ACGT, in either case, are their codes in the Gray code.
        codes = ((word >> 1 ^ word >> 2) & 0x03030303) * 0x01041040 >> 24 & 0xFF
        store(packed, byte, codes)
        write32(rest, 4 * byte, word ^ load(table, codes))
        differs |= word ^ load(table, codes)
    codes = 0
    for at in range(4 * whole, len(letters)):
        code = load(AS_BASES, load(letters, at))
        codes |= code << 2 * (at & 3)
        store(packed, whole, codes)
        store(rest, at, load(letters, at) ^ load(LETTERS, code))
        differs |= load(rest, at)
    return differs != 0


@kernel
def _unpack(packed: Bytes, table: UInt32s, letters: Bytes) -> None:
    for byte in range(len(packed)):
        write32(letters, 4 * byte, load(table, load(packed, byte)))


def _are_bases(sample: Bytes) -> bool:
    return 4 * int(np.count_nonzero(CODES[sample] == PAD)) < len(sample)


def release(arrays: Collection[SpooledArray]) -> None:
    """Give back the disk of arrays that were put together."""
    if arrays:
        next(iter(arrays)).spool.release(min(own.start for own in arrays), max(own.end for own in arrays))


def by_bin(bins: AnyArray, count: int) -> tuple[Int64s, Int64s]:
    """Return the order that groups items by their bins and is otherwise as it was, and where each bin starts in it."""
    order = np.argsort(bins.astype(np.min_scalar_type(count - 1)), kind="stable")
    return order, np.append(0, np.bincount(bins, minlength=count).cumsum())


class Bins:
    """Bytes dealt into bins, in order. Each bin has a buffer, which goes to disk as a block when it is full."""

    def __init__(self, count: int, resources: Resources) -> None:
        self.sizes = [0] * count
        self._spool = Spool(resources.tmp_dir)
        self._block_bytes = min(max(resources.memory // _BUFFERS_IN_MEMORY // count, _LEAST_BLOCK), _MOST_BLOCK)
        self._buffers = [bytearray() for _ in range(count)]
        self._blocks: list[list[SpooledArray | Bytes]] = [[] for _ in range(count)]

    def add(self, data: Bytes, bounds: Int64s) -> None:
        """`bounds` cut the data into a share for each bin. No share is split between blocks."""
        view = data.data
        for number, (start, end) in enumerate(pairwise(bounds.tolist())):
            buffer = self._buffers[number]
            buffer += view[start:end]
            self.sizes[number] += end - start
            if len(buffer) >= self._block_bytes:
                self._blocks[number].append(self._spool.put_array(as_bytes(buffer)))
                self._buffers[number] = bytearray()

    def blocks(self, number: int, keeps: bool = False) -> list[SpooledArray | Bytes]:
        """Return a bin's blocks, for `read_block`. Unless it `keeps` them, the bin is then empty."""
        found = [*self._blocks[number], as_bytes(self._buffers[number])]
        if not keeps:
            self._blocks[number], self._buffers[number] = [], bytearray()
        return found


def read_block(block: SpooledArray | Bytes, keeps: bool = False) -> Bytes:
    if not isinstance(block, SpooledArray):
        return block
    data = block()
    if not keeps:
        release([block])
    return data
