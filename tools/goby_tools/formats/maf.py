"""Alignments from MAF as LAST writes it: each block has a row for the reference, then one for the query."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded
from goby_py.descriptors.schema import Schema
from goby_py.engine.spool import Spool
from goby_py.errors import InputError, located
from goby_py.io.encodings import whole_lines
from goby_py.kernels.arrays import as_bytes
from goby_py.plugins.codec import Resources
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.sequences.alignments import COMPLEMENT, HARD_CLIP, REVERSE, SECONDARY, SUPPLEMENTARY
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference
from goby_tools.alignments.edits import GAP, Path, add_integer_tag, add_text_tag, find_edits, nucleotides, set_name
from goby_tools.formats.bam.reference import LONGEST_LISTED, match_reference
from goby_tools.formats.base import Importer, naming
from goby_tools.formats.input import Input
from goby_tools.formats.messages import LeftOut, in_batches
from goby_tools.formats.request import ImportRequest
from goby_tools.message_text import shown

_VERSION = b"# LAST version "
_LONGEST_SEQUENCE = 10**18 - 1
_UNKNOWN_QUALITY, _BEST_QUALITY = 255, 254
_PHRED = bytes((code - 33) % 256 for code in range(256))
_SPOOLED = Bounds(1 << 16, 1 << 24, 1 << 24)
_RANKED_BYTES = 1 << 26
_OTHER_LINES = {b"p": "column probabilities", b"c": "expected counts", b"i": "i lines", b"e": "e lines"}


class Row(NamedTuple):
    name: bytes
    start: int
    """On the strand that the letters are of."""
    size: int
    is_reverse: bool
    length: int
    letters: bytes

    def turned(self) -> "Row":
        letters = self.letters.translate(COMPLEMENT.data)[::-1]
        return Row(self.name, self.rest, self.size, not self.is_reverse, self.length, letters)

    @property
    def rest(self) -> int:
        return self.length - self.start - self.size


@dataclass
class Block:
    line: int
    values: dict[bytes, bytes]
    rows: list[Row] = field(default_factory=list)
    qualities: bytes = b""
    """The query's, one for each base."""


class Hit(NamedTuple):
    record: Alignment
    score: float
    start: int
    """With `end`, the part of the query as it was sequenced."""
    end: int


class MafImporter(Importer):
    """MAF names its sequences as it goes and a header comes first, so the records wait in a temporary file."""

    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        return cls(request.source, request.open_reference(), request.resources, request.exits)

    def __init__(self, source: Input, reference: Reference, resources: Resources, exits: ExitStack) -> None:
        self.schema = Schema.of(Alignment)
        self._name = source.name
        self._version = b""
        self._left_out = LeftOut()
        self._targets: dict[bytes, tuple[int, int]] = {}
        """By name: the index and the length."""
        spool = exits.enter_context(Spool(resources.tmp_dir))
        with located(source.name):
            records = _ranked(map(self._hit, self._blocks(source.content)))
            self._spooled = [
                (batch.count, spool.put_array(as_bytes(batch.serialized)))
                for batch in in_batches(records, self.schema.layout, _SPOOLED)
            ]
            header = self._bam_header()
            stated = Source(format="maf", header=header.serialize())
            self.header = Header(source=stated, references=match_reference(header, reference))
        self._left_out.warn(source.name, "an alignment record")

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        layout = self.schema.layout
        spooled = (Batch(layout, count, serialized=get().tobytes()) for count, get in self._spooled)
        records = (record for batch in spooled for record in batch.records())
        return naming(self._name, map(already_loaded, in_batches(records, layout, bounds)))

    def _bam_header(self) -> BamHeader:
        lines = [b"@HD\tVN:1.6\tSO:unsorted\n"]
        lines += [b"@SQ\tSN:%b\tLN:%d\n" % (name, length) for name, (_, length) in self._targets.items()]
        lines += [b"@PG\tID:lastal\tPN:lastal\tVN:%b\n" % self._version] if self._version else []
        listed = ((name + b"\0", min(length, LONGEST_LISTED)) for name, (_, length) in self._targets.items())
        return BamHeader(b"".join(lines), tuple(listed))

    def _blocks(self, content: Iterable[bytes]) -> Iterator[Block]:
        block = None
        lines = (line for piece in whole_lines(content) for line in piece[:-1].split(b"\n"))
        for number, line in enumerate(lines, 1):
            words = line.split()
            if line.startswith(_VERSION):
                self._version = b"".join(words[3:4])
            if line.startswith(b"#"):
                continue
            if words and words[0] != b"a":
                with located(f"line {number}"):
                    self._add_line(block, words)
                continue
            if block is not None:
                yield block
            block = Block(number, dict(word.partition(b"=")[::2] for word in words[1:])) if words else None
        if block is not None:
            yield block

    def _add_line(self, block: Block | None, words: list[bytes]) -> None:
        if block is None:
            raise InputError(f"expected an 'a' line to start a block, found {shown(words[0])}")
        if words[0] == b"s":
            if len(block.rows) == 2:
                raise InputError("the block has a third sequence, and only pairwise alignments can be stored")
            block.rows.append(_row(words))
        elif words[0] == b"q":
            if len(words) != 3 or not block.rows or words[1] != block.rows[-1].name:
                raise InputError("expected a 'q' line to have the name of the 's' line before it, then qualities")
            if len(block.rows) == 2:
                block.qualities = _qualities(words[2], block.rows[1].letters)
            else:
                self._left_out.add("the reference's qualities")
        elif words[0] in _OTHER_LINES:
            self._left_out.add(_OTHER_LINES[words[0]])
        else:
            raise InputError(f"expected a MAF line, found {shown(words[0])}")

    def _hit(self, block: Block) -> Hit:
        with located(f"block at line {block.line}"):
            if len(block.rows) != 2:
                raise InputError(f"expected two 's' lines, found {len(block.rows)}")
            (target, query), qualities = block.rows, block.qualities
            if len(target.letters) != len(query.letters):
                raise InputError(f"its rows have {len(target.letters):,} and {len(query.letters):,} columns")
            if target.is_reverse:
                target, query, qualities = target.turned(), query.turned(), qualities[::-1]
            index, length = self._targets.setdefault(target.name, (len(self._targets), target.length))
            if length != target.length:
                raise InputError(f"{shown(target.name)} has {target.length:,} bases here and {length:,} earlier")
            record = _record(index, target, query, qualities)
            score = self._add_values(record, block.values)
        start = query.rest if query.is_reverse else query.start
        return Hit(record, score, start, start + query.size)

    def _add_values(self, record: Alignment, values: dict[bytes, bytes]) -> float:
        """Return the score."""
        score = 0.0
        for key, text in values.items():
            if key == b"score":
                add_integer_tag(record, "AS", round(score := _number(key, text)))
            elif key == b"mismap":
                if not 0 <= (chance := _number(key, text)) <= 1:
                    raise InputError(f"expected mismap between 0 and 1, found {shown(text)}")
                record.mapping_quality = (
                    min(round(-10 * math.log10(chance)), _BEST_QUALITY) if chance else _BEST_QUALITY
                )
            elif key == b"E":
                add_text_tag(record, "EV", text)
            elif key != b"EG2":  # The E-value on another scale.
                self._left_out.add(shown(key))
        return score


def _number(key: bytes, text: bytes) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"expected a number for {key.decode()}, found {shown(text)}")


def _row(words: list[bytes]) -> Row:
    if len(words) != 7:
        raise InputError(f"expected 7 fields in an 's' line, found {len(words)}")
    _, name, start, size, strand, length, letters = words
    for number in (start, size, length):
        if not number.isdigit() or len(number) > 20 or int(number) > _LONGEST_SEQUENCE:
            raise InputError(f"expected a number up to {_LONGEST_SEQUENCE:,}, found {shown(number)}")
    if strand not in (b"+", b"-"):
        raise InputError(f"expected a strand, + or -, found {shown(strand)}")
    if b"\0" in name:
        raise InputError("the name has a NUL byte")
    row = Row(name, int(start), int(size), strand == b"-", int(length), nucleotides(letters))
    if (found := len(letters) - letters.count(GAP)) != row.size:
        raise InputError(f"expected {row.size:,} bases, found {found:,}")
    if row.rest < 0:
        raise InputError(f"the row ends at {row.start + row.size:,}, past its sequence's {row.length:,} bases")
    return row


def _qualities(text: bytes, letters: bytes) -> bytes:
    if len(text) != len(letters):
        raise InputError(f"expected {len(letters):,} columns of qualities, found {len(text):,}")
    if min(text) < ord("!") or max(text) > ord("~"):
        raise InputError("expected qualities from ! to ~")
    return np.compress(as_bytes(letters) != GAP[0], as_bytes(text)).tobytes().translate(_PHRED)


def _record(index: int, target: Row, query: Row, qualities: bytes) -> Alignment:
    record = Alignment(
        flag=REVERSE * query.is_reverse,
        reference_index=index,
        position=target.start,
        mapping_quality=_UNKNOWN_QUALITY,
        mate={"reference_index": -1, "position": -1},
        template_length=0,
        bases=query.letters.replace(GAP, b"").decode(),
        qualities=qualities,
    )
    set_name(record, query.name)
    path, edits = Path(record), list(find_edits(target.letters, query.letters))
    path.add(HARD_CLIP, query.start)
    path.align(target.size, edits)
    path.add(HARD_CLIP, query.rest)
    add_integer_tag(record, "NM", sum(len(edit.replaced or edit.bases) for edit in edits))
    add_text_tag(record, "MD", path.md)
    return record


def _ranked(hits: Iterable[Hit]) -> Iterator[bytes]:
    """Flag each query's adjacent hits. If they are too many to hold, the primary is among the first."""
    for _, own in groupby(hits, lambda hit: hit.record.name):
        held, size = [], 0
        for hit in own:
            held.append(hit)
            if (size := size + hit.record.ByteSize()) >= _RANKED_BYTES:
                break
        chosen: list[Hit] = []
        for hit in sorted(held, key=lambda hit: -hit.score):
            if any(_compete(hit, other) for other in chosen):
                hit.record.flag |= SECONDARY
            else:
                hit.record.flag |= SUPPLEMENTARY * bool(chosen)
                chosen.append(hit)
        yield from (hit.record.SerializeToString() for hit in held)
        for hit in own:  # noqa: B031
            hit.record.flag |= SECONDARY
            yield hit.record.SerializeToString()


def _compete(one: Hit, other: Hit) -> bool:
    """Whether two hits share more than half of the shorter one's part of the query."""
    shared = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared > min(one.end - one.start, other.end - other.start)
