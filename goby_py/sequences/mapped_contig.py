"""A long sequence of a plain FASTA file, whose bases are read where they lie."""

import hashlib
import mmap
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import xxhash

from goby_py.errors import DamagedArchiveError, MissingReferenceError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, ranges
from goby_py.kernels.intrinsics import load, prefetch, store
from goby_py.kernels.jit import kernel
from goby_py.sequences.contig import NOT_BASES, UPPER, Contig, Spool
from goby_py.sequences.fasta_index import FastaIndex, Span, Survey

CHECKED_BYTES = 1 << 16
_CHECK_SIZE = 8
_FIRST_LINE = re.compile(rb"[^!-~]*+([!-~]*+)[^!-~]*+")
_IS_BASE = ~np.isin(np.arange(256), list(NOT_BASES))
_LOWER_A, _LETTERS, _CASE_BIT = ord("a"), 26, 0x20
_AHEAD = 8


def let_go(text: bytes | mmap.mmap, start: int, end: int) -> None:
    """Take pages that were passed over out of the process's memory. The system still caches them."""
    if isinstance(text, mmap.mmap):
        with suppress(OSError, AttributeError):
            text.madvise(mmap.MADV_DONTNEED, start - start % mmap.PAGESIZE, end - start)


class MappedContig(Contig):
    """Its digest comes from the index, if that has it. Each block is then checked before it is first used."""

    def __init__(self, span: Span, text: bytes | mmap.mmap, index: FastaIndex, spool: Spool) -> None:
        super().__init__(span.name, self._checked_pieces, span.end - span.start, spool)
        self._span, self._text, self._index = span, text, index
        self._raw = as_bytes(memoryview(text))[span.start : span.end]
        self._is_checked = np.zeros(-(-self.size // CHECKED_BYTES), bool)
        self._found: Survey | None = None

    @property
    def _survey(self) -> Survey:
        with self._lock:
            self._found = self._found or self._index.survey(self._span)
            if self._found is None:
                self._found = self._make_survey()
                self._index.keep_survey(self._span, self._found)
                self._is_checked[:] = True
            self._identity = self._found[:2]
            return self._found

    @property
    def identity(self) -> tuple[int, bytes]:
        return self._survey[:2]

    def _block(self, number: int) -> Bytes:
        return self._raw[number * CHECKED_BYTES : (number + 1) * CHECKED_BYTES]

    def _make_survey(self) -> Survey:
        digest, length, checks = hashlib.md5(usedforsecurity=False), 0, []
        for number in range(len(self._is_checked)):
            checks.append(xxhash.xxh3_64_digest(block := self._block(number).tobytes()))
            digest.update(bases := block.translate(UPPER, NOT_BASES))
            length += len(bases)
        survey = Survey(length, digest.digest(), *self._layout(length), b"".join(checks))
        let_go(self._text, self._span.start, self._span.end)
        return survey

    def _layout(self, length: int) -> tuple[int, int, int]:
        """If no base is where the first line says that none should be, then the count shows that all others are."""
        line = _FIRST_LINE.match(self._raw.data)
        assert line is not None
        first, width, stride = line.start(1), line.end(1) - line.start(1), line.end() - line.start(1)
        if not width:
            return 0, 0, 0
        lines, rest = divmod(length - 1, width)
        if (end := first + lines * stride + rest + 1) > self.size:
            return 0, 0, 0
        line_ends = self._raw[first : first + lines * stride].reshape(lines, stride)[:, width:]
        return (0, 0, 0) if _IS_BASE[line_ends].any() or _IS_BASE[self._raw[end:]].any() else (first, width, stride)

    def _check(self, blocks: Iterable[int]) -> None:
        checks = self._survey.checks
        for number in blocks:
            if not self._is_checked[number]:
                at = number * _CHECK_SIZE
                if xxhash.xxh3_64_digest(self._block(number).data) != checks[at : at + _CHECK_SIZE]:
                    self._index.forget()
                    raise MissingReferenceError(
                        f"{self._index.path} has changed or is damaged: near byte "
                        f"{self._span.start + number * CHECKED_BYTES:,}, its {self.name} is not as it was",
                        "reference",
                    )
                self._is_checked[number] = True

    def _checked_pieces(self) -> Iterator[bytes]:
        for number in range(len(self._is_checked)):
            self._check([number])
            yield self._block(number).tobytes()
        let_go(self._text, self._span.start, self._span.end)

    def _copy(self, target: Bytes, to: Int64s, starts: Int64s, lengths: Int64s) -> None:
        length, _, first, width, stride, _ = self._survey
        if not width:
            return super()._copy(target, to, starts, lengths)
        if len(starts) and (min(to.min(), starts.min(), lengths.min()) < 0 or (lengths > len(target) - to).any()):
            raise DamagedArchiveError("a string lies outside its column", "structure")
        if not self._is_checked.all():
            ends = np.minimum(np.stack([starts, starts + np.maximum(lengths - 1, 0)]), length - 1)
            low, high = (first + ends // width * stride + ends % width) // CHECKED_BYTES
            touched = ranges(low, high - low + 1)
            self._check(touched[~self._is_checked[touched]].tolist())
        return _copy_lines(target, to, self._raw[first:], starts, lengths, width, stride)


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
