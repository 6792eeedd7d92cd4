"""The .fai of a genome, from the layouts of its segments. spec/records.md has their language."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Span
from goby_py.errors import InputError
from goby_py.kinds.regions import END

FIELDS = ("sample", "name", "description", "start", "layout")

Lines = tuple[int, int, int]
"""Bases, the other bytes that follow them, and how many times that is repeated."""
Segment = tuple[str | None, int, int, list[Lines]]
"""If it has a title: the name, and the bytes of the title's line and of its line end. Then its lines."""

_TITLE = re.compile(rb">[^\r\n]*(\r\n|\r|\n|)")
_TOKEN = re.compile(rb"%(\d*)(.)|[^%]+", re.DOTALL)
_LINE_END_BYTES = {b"L": 1, b"W": 2, b"M": 1}


def by_bases(batch: Batch) -> dict[str, list[Segment]]:
    """Return a chunk's segments by sample."""
    return _segments(batch, Texts.of(batch["bases"]).lengths.tolist())


def by_spans(spans: Mapping[int, Sequence[Span]], batch: Batch) -> dict[str, list[Segment]]:
    """As `by_bases`, given the spans by each chunk's first record. Return nothing if they do not give the lengths."""
    starts, names, own = batch.numbers("start"), Texts.of(batch["name"]), spans[batch.first_record]
    lasts = [row - 1 for row in range(1, batch.count) if not starts[row] or names.item(row) != names.item(row - 1)]
    if len(lasts) + 1 != len(own) or not all(0 <= span.end < END for span in own):
        return {}
    ends = np.roll(starts, -1)
    ends[[*lasts, -1]] = [span.end for span in own]
    return _segments(batch, (ends - starts).tolist())


def _segments(batch: Batch, lengths: Sequence[int]) -> dict[str, list[Segment]]:
    names, descriptions, layouts = (Texts.of(batch[path]) for path in ("name", "description", "layout"))
    found: dict[str, list[Segment]] = defaultdict(list)
    for row, (sample, start) in enumerate(zip(*(batch.numbers(path).tolist() for path in FIELDS[::3]), strict=True)):
        values = {b"n": names.item(row), b"d": descriptions.item(row), b"%": b"%"}
        layout = layouts.item(row) or (b"" if start else b">%n %d\n" if values[b"d"] else b">%n\n") + b"%60L"
        if title := _TITLE.match(layout):
            size = sum(len(values.get(token[2], token[0])) for token in _TOKEN.finditer(title[0]))
            lines = _lines(layout[title.end() :], lengths[row], values)
            found[str(sample)].append((values[b"n"].decode("latin-1"), size, len(title[1]), lines))
        else:
            found[str(sample)].append((None, 0, 0, _lines(layout, lengths[row], values)))
    return dict(found)


def _lines(layout: bytes, bases: int, values: Mapping[bytes, bytes]) -> list[Lines]:
    lines: list[Lines] = []
    for token in _TOKEN.finditer(layout):
        if token[2] == b"b":
            lines.append((count := int(token[1] or bases), 0, 1))
            bases -= count
        elif token[2] in _LINE_END_BYTES and (width := int(token[1] or 0)):
            end, (whole, rest), bases = _LINE_END_BYTES[token[2]], divmod(bases, width), 0
            lines += [(width, end, whole)] * (whole > 0) + [(rest, end, 1)] * (rest > 0)
        else:
            lines.append((0, len(values.get(token[2], token[0])), 1))
    return lines


@dataclass
class _Sequence:
    name: str
    offset: int
    line_end: int
    lines: list[Lines] = field(default_factory=list)

    def add(self, bases: int, others: int, count: int) -> None:
        if not bases and not self.lines:
            self.offset += others
            return
        if self.lines and not (bases and self.lines[-1][1]):  # It goes on with the last line.
            last_bases, last_others, last_count = self.lines.pop()
            self.lines += [(last_bases, last_others, last_count - 1)] * (last_count > 1)
            self.lines.append((last_bases + bases, last_others + others, 1))
            count -= 1
        self.lines += [(bases, others, count)] * (count > 0)

    def entry(self) -> str:
        length = sum(bases * count for bases, _, count in self.lines)
        if not length:
            return f"{self.name}\t0\t{self.offset}\t0\t0\n"
        *full, (last, last_others, last_count) = self.lines
        shapes = {line[:2] for line in full} | ({(last, last_others)} if last_count > 1 else set())
        width, others = max(shapes, default=(last, self.line_end))
        if len(shapes) > 1 or last > width:
            raise InputError(f"the lines of {self.name!r} differ in length, which a .fai file cannot describe")
        return f"{self.name}\t{length}\t{self.offset}\t{width}\t{width + others}\n"


def build_index(segments: Iterable[Segment], offset: int, size: int) -> bytes:
    """`offset` is where the first segment starts. As in samtools, the first of two namesakes is listed."""
    sequences: list[_Sequence] = []
    for name, title_size, line_end, lines in segments:
        offset += title_size
        if name is not None:
            sequences.append(_Sequence(name, offset, line_end))
        for bases, others, count in lines:
            offset += (bases + others) * count
            if sequences:
                sequences[-1].add(bases, others, count)
    if offset != size:
        raise InputError(f"its layouts give a FASTA file of {offset:,} bytes, and not of {size:,}")
    firsts: dict[str, _Sequence] = {}
    for sequence in sequences:
        firsts.setdefault(sequence.name, sequence)
    return "".join(sequence.entry() for sequence in firsts.values()).encode("latin-1")
