"""A long sequence of a plain FASTA file, whose bases are read where they lie."""

import hashlib
import mmap
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import xxhash

from goby_py.errors import MissingReferenceError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, ranges
from goby_py.kernels.intrinsics import load, prefetch, store
from goby_py.kernels.jit import kernel
from goby_py.sequences.contig import NOT_BASES, UPPER, Contig, Spool, Text, check_stretches
from goby_py.sequences.fasta_index import Kept, Span, Survey

CHECKED_BYTES = 1 << 16
_CHECK_SIZE = 8
# A pass over a sequence has about this much of the file in memory.
_HELD_BYTES = 1 << 23
_IS_BASE = np.ones(256, bool)
_IS_BASE[list(NOT_BASES)] = False
_LOWER_A, _LETTERS, _CASE_BIT = ord("a"), 26, 0x20
_AHEAD = 8


def let_go(text: Text, start: int, end: int) -> None:
    """Take pages that were passed over out of the process's memory. The system still caches them."""
    if isinstance(text, mmap.mmap):
        with suppress(OSError, AttributeError):
            text.madvise(mmap.MADV_DONTNEED, start - start % mmap.PAGESIZE, end - start)


class MappedContig(Contig):
    """Its digest comes from the index, if that has it. Each block is then checked before it is first used."""

    def __init__(self, span: Span, text: bytes | mmap.mmap, kept: Kept, spool: Spool) -> None:
        super().__init__(span.name, self._checked_pieces, span.size, spool)
        self._span, self._text, self._place = span, text, kept
        self._raw = as_bytes(memoryview(text))[span.start : span.end]
        self._is_checked = np.zeros(-(-self.size // CHECKED_BYTES), bool)
        self._found: Survey | None = None

    @property
    def _survey(self) -> Survey:
        with self._lock:
            self._found = self._found or self._place.find()
            if self._found is None:
                self._found = self._make_survey()
                self._place.keep(self._found)
                self._is_checked[:] = True
            self._identity = self._found[:2]
            return self._found

    @property
    def identity(self) -> tuple[int, bytes]:
        return self._survey[:2]

    @property
    def needs_room(self) -> bool:
        return self._found is not None and not self._found.is_regular and super().needs_room

    def _block(self, number: int) -> Bytes:
        return self._raw[number * CHECKED_BYTES : (number + 1) * CHECKED_BYTES]

    def _steps(self, end: int, step: int) -> Iterator[int]:
        """Yield places in the span, and let go of the pages behind them."""
        for at in range(0, end, step):
            yield at
            if at % _HELD_BYTES < step or at + step >= end:
                let_go(self._text, self._span.start, self._span.start + min(at + step, end))

    def _make_survey(self) -> Survey:
        digest, length, checks = hashlib.md5(usedforsecurity=False), 0, []
        for at in self._steps(self.size, CHECKED_BYTES):
            checks.append(xxhash.xxh3_64_digest(block := self._block(at // CHECKED_BYTES).tobytes()))
            digest.update(bases := block.translate(UPPER, NOT_BASES))
            length += len(bases)
        return Survey(length, digest.digest(), self._is_regular(length), b"".join(checks))

    def _is_regular(self, length: int) -> bool:
        """If no base is where the first line says that none should be, then the count shows that all others are."""
        width, stride = self._span.width, self._span.stride
        if not length or (end := self._span.offset(length - 1) + 1) > self.size or _IS_BASE[self._raw[end:]].any():
            return False
        whole, step = self._raw[: (length - 1) // width * stride], -(-_HELD_BYTES // stride) * stride
        line_ends = (whole[at : at + step].reshape(-1, stride)[:, width:] for at in self._steps(len(whole), step))
        return not any(_IS_BASE[ends].any() for ends in line_ends)

    def _check(self, blocks: Iterable[int]) -> None:
        checks = self._survey.checks
        for number in blocks:
            if not self._is_checked[number]:
                at = number * _CHECK_SIZE
                if xxhash.xxh3_64_digest(self._block(number).data) != checks[at : at + _CHECK_SIZE]:
                    self._place.within.forget()
                    raise MissingReferenceError(
                        f"{self._place.within.path} has changed or is damaged: near byte "
                        f"{self._span.start + number * CHECKED_BYTES:,}, its {self.name} is not as it was",
                        "reference",
                    )
                self._is_checked[number] = True

    def _checked_pieces(self) -> Iterator[bytes]:
        for at in self._steps(self.size, CHECKED_BYTES):
            self._check([at // CHECKED_BYTES])
            yield self._block(at // CHECKED_BYTES).tobytes()

    def _copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        if not self._survey.is_regular:
            return super()._copy(target, to, starts, lengths)
        check_stretches(target, to, starts, lengths)
        length, width, stride = self._survey.length, self._span.width, self._span.stride
        if not self._is_checked.all():
            ends = np.minimum(np.stack([starts, starts + np.maximum(lengths - 1, 0)]), length - 1)
            low, high = (ends // width * stride + ends % width) // CHECKED_BYTES
            touched = ranges(low, high - low + 1)
            self._check(touched[~self._is_checked[touched]].tolist())
        return _copy_lines(target, to, self._raw, starts, lengths, width, stride)


def glance_at_lines(
    span: Span, text: bytes | mmap.mmap, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s
) -> None:
    """Copy as if every line were like the first. The stretches must then end within the span."""
    check_stretches(target, to, starts, lengths)
    _copy_lines(target, to, as_bytes(memoryview(text))[span.start : span.end], starts, lengths, span.width, span.stride)
    let_go(text, span.start, span.end)


@kernel
def _copy_lines(
    target: Bytes, to: Int64s, text: Bytes, starts: Int64s, lengths: Int64s, width: int, stride: int
) -> None:
    for row in range(len(starts)):
        later = load(starts, min(row + _AHEAD, len(starts) - 1))
        prefetch(text, later // width * stride + later % width)
        at, left, column = load(to, row), load(lengths, row), load(starts, row) % width
        line = load(starts, row) // width * stride
        while left:
            count = min(left, width - column)
            for step in range(count):
                letter = load(text, line + column + step)
                store(target, at + step, letter - _CASE_BIT * ((letter - _LOWER_A) & 0xFF < _LETTERS))
            at, left, line, column = at + count, left - count, line + stride, 0
