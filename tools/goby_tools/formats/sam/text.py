"""SAM as htslib can make BAM of it: 8-bit, with line feeds, no blank lines and no numbers past BAM's range."""

import re
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from goby_py.errors import InputError
from goby_tools.formats.bam.far import Aside, put_aside

_BLANK_LINE = re.compile(rb"^[ \t]*\n", re.MULTILINE)
_SPACE_FIRST = re.compile(rb"\n[\n \t]")
_HEADER_LINES = re.compile(rb"(?:@.*\n)*+")
# htslib goes by content, and would fetch what an htsget ticket lists, or the reference that a CRAM names.
_OTHER_FORMATS = re.compile(rb'\s*\{\s*"htsget"|CRAM[\x01-\x07]|\x1f\x8b')


class SamText:
    """One thread may iterate while another takes what was put aside."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        """`blocks` are as `whole_lines` gives them."""
        self.blocks = iter(blocks)
        """Those not yet taken."""
        self.header: list[bytes] = []
        self.records = self._lines = 0
        self._dropped_after: list[int] = []
        self._aside: deque[Aside] = deque()
        self.has_far_records = False

    def __iter__(self) -> Iterator[bytes]:
        for block in self.blocks:
            before = self._lines
            block = self._without_blank_lines(block)
            if not before and _OTHER_FORMATS.match(block):
                raise InputError(f"line 1: expected SAM, found {block[:12]!r}")
            count = self._lines - before
            if not self.records and (header := _HEADER_LINES.match(block)):
                self.header.append(header[0])
                yield header[0]
                block, count = block[header.end() :], count - header[0].count(b"\n")
            block, aside = put_aside(block, count)
            self.count(count, aside if len(aside.rows) else None)
            yield block

    @property
    def lines(self) -> int:
        """Those taken so far, blank ones too."""
        return self._lines + len(self._dropped_after)

    def count(self, records: int, aside: Aside | None) -> None:
        """Note the next records, and what was put aside of them."""
        if aside is not None:
            self._aside.append(Aside(self.records + aside.rows, aside.values))
            self.has_far_records = True
        self.records += records

    def _without_blank_lines(self, block: bytes) -> bytes:
        parts = [block]
        if block.startswith((b"\n", b" ", b"\t")) or _SPACE_FIRST.search(block):
            parts = _BLANK_LINE.split(block)
        for part in parts[:-1]:
            self._lines += part.count(b"\n")
            self._dropped_after.append(self._lines)
        self._lines += parts[-1].count(b"\n")
        return b"".join(parts)

    def take_aside(self, start: int, end: int) -> Aside | None:
        """Return what was put aside of these records, counted from `start`. Ask in order."""
        taken = []
        while self._aside and self._aside[0].rows[0] < end:
            rows, values = self._aside.popleft()
            cut = np.searchsorted(rows, end)
            taken.append(Aside(rows[:cut] - start, values[:cut]))
            if cut < len(rows):
                self._aside.appendleft(Aside(rows[cut:], values[cut:]))
        return Aside(*map(np.concatenate, zip(*taken, strict=True))) if taken else None

    def renumber(self, message: str) -> str:
        """Give the line numbers in one of htslib's messages as they are in the file."""
        return with_lines_moved(message, lambda line: bisect_right(self._dropped_after, line - 1))


def with_lines_moved(message: str, by: Callable[[int], int]) -> str:
    """Add `by(number)` to each line number in one of htslib's messages."""
    return re.sub(r"(?<=line )\d+", lambda found: str(int(found[0]) + by(int(found[0]))), message)
