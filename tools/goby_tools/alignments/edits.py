"""Gets from the columns of a pairwise alignment to a CIGAR and an MD tag, by way of its edits."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from goby_py.errors import InputError
from goby_py.schemas.alignments_pb2 import Alignment, Tag
from goby_py.sequences.alignments import DELETION, INSERTION, MATCH
from goby_tools.message_text import set_text, shown

GAP = b"-"
LONGEST_OPERATION = (1 << 28) - 1

_BAM_LETTERS = b"ACMGRSVTWYHKDBN"
_NORMAL = bytes.maketrans(_BAM_LETTERS.lower() + b"Uu.", _BAM_LETTERS + b"TTN")
_RUNS = re.compile(rb"X+|I+|D+|=+")
_INTEGER_TYPES = (
    (0, 1 << 8, Tag.UINT8),
    (0, 1 << 16, Tag.UINT16),
    (0, 1 << 32, Tag.UINT32),
    (-1 << 7, 0, Tag.INT8),
    (-1 << 15, 0, Tag.INT16),
    (-1 << 31, 0, Tag.INT32),
)


class Edit(NamedTuple):
    """A substitution, an insertion, which replaces nothing, or a deletion, which has no bases."""

    target_offset: int
    read_offset: int
    replaced: bytes
    bases: bytes


def nucleotides(letters: bytes, also: bytes = GAP) -> bytes:
    """Return the letters as BAM has them."""
    letters = letters.translate(_NORMAL)
    if wrong := letters.translate(None, _BAM_LETTERS + also):
        raise InputError(f"expected nucleotides, found {shown(wrong[:1])}")
    return letters


def find_edits(target_row: bytes, read_row: bytes) -> Iterator[Edit]:
    """The rows are equally long."""
    if target_row == read_row:
        return
    gap = GAP[0]
    columns = [pair for pair in zip(target_row, read_row, strict=True) if pair != (gap, gap)]
    kinds = "".join(["=" if old == new else "I" if old == gap else "D" if new == gap else "X" for old, new in columns])
    target, read, target_offset, read_offset = target_row.replace(GAP, b""), read_row.replace(GAP, b""), 0, 0
    for run in _RUNS.findall(kinds.encode()):
        target_end, read_end = target_offset + len(run) * (run[:1] != b"I"), read_offset + len(run) * (run[:1] != b"D")
        if run[:1] != b"=":
            yield Edit(target_offset, read_offset, target[target_offset:target_end], read[read_offset:read_end])
        target_offset, read_offset = target_end, read_end


class Path:
    """Builds a record's CIGAR and MD tag from left to right."""

    def __init__(self, record: Alignment) -> None:
        self._cigar = record.cigar
        self._md: list[bytes] = []
        self._matches = 0

    def add(self, kind: int, length: int) -> None:
        if not length:
            return
        if self._cigar and self._cigar[-1].kind == kind:
            length += self._cigar.pop().length
        if length > LONGEST_OPERATION:
            raise InputError(f"a CIGAR operation of {length:,} bases is past BAM's limit")
        self._cigar.add(kind=kind, length=length)

    def align(self, target_span: int, edits: Iterable[Edit]) -> None:
        """The edits are in order, and lie within the span."""
        done = 0
        for edit in edits:
            self._match(edit.target_offset - done)
            done = edit.target_offset + len(edit.replaced)
            if not edit.replaced:
                self.add(INSERTION, len(edit.bases))
            elif not edit.bases:
                self.add(DELETION, len(edit.replaced))
                self._differ(b"^" + edit.replaced)
            else:
                self.add(MATCH, len(edit.replaced))
                for letter in edit.replaced:
                    self._differ(bytes([letter]))
        self._match(target_span - done)

    def _match(self, length: int) -> None:
        self.add(MATCH, length)
        self._matches += length

    def _differ(self, text: bytes) -> None:
        self._md.append(b"%d%b" % (self._matches, text))
        self._matches = 0

    @property
    def md(self) -> bytes:
        return b"%b%d" % (b"".join(self._md), self._matches)


def add_text_tag(record: Alignment, name: str, text: bytes, type: Tag.Type = Tag.STRING) -> None:
    if b"\0" in text:
        raise InputError(f"the {name} tag has a NUL byte")
    set_text(record.tags.add(name=name, type=type), "text", text)


def add_integer_tag(record: Alignment, name: str, value: int) -> None:
    """As htslib does, use the narrowest type."""
    for least, limit, type in _INTEGER_TYPES:
        if least <= value < limit:
            record.tags.add(name=name, type=type, integer=value)
            return
    raise InputError(f"the {name} tag's value does not fit in 32 bits")


def set_name(record: Alignment, name: bytes) -> None:
    if len(name) > 254 or b"\0" in name:
        raise InputError(f"the name {shown(name)} does not fit BAM, which allows 254 bytes and no NUL")
    set_text(record, "name", name)
