"""Makes the entries of alignment records: one for each stretch between skips."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.errors import InputError, UsageError, located
from goby_py.schemas.alignments_pb2 import Alignment, CigarOperation
from goby_py.schemas.legacy_alignments_pb2 import Entry
from goby_py.sequences.alignments import (
    ALIGNS,
    DELETION,
    HARD_CLIP,
    INSERTION,
    MATE_UNMAPPED,
    REVERSE,
    SKIP,
    SOFT_CLIP,
    UNMAPPED,
)
from goby_py.sequences.reference import NeededSequences
from goby_py.sequences.variations import SAME
from goby_tools.alignments.differences import UNKNOWN, compare, with_bases
from goby_tools.alignments.edits import GAP, find_edits
from goby_tools.formats.legacy.reads import LARGEST_NUMBER
from goby_tools.formats.legacy.tags import tag_text
from goby_tools.formats.messages import LeftOut
from goby_tools.message_text import raw

_UNKNOWN_AS_N = bytes.maketrans(bytes([UNKNOWN]), b"N")


class Compared(NamedTuple):
    """A record beside the reference. Where the two agree, `bases` and `expected` have the same letter."""

    record: Alignment
    bases: bytes
    """Empty if they are not known."""
    expected: bytes
    deleted: list[bytes]
    """By CIGAR operation."""


def compare_records(batch: Batch, sequences: NeededSequences) -> Iterator[Compared]:
    if "read" in batch.columns:
        raise UsageError("its bases are in a reads archive: give --reads")
    whole = with_bases(batch, sequences)
    found, bases = compare(whole, sequences), Texts.of(whole["bases"])
    agrees = (bases.data == SAME) | (found.expected.data == SAME)
    letters, expected = bases.data.tobytes(), np.where(agrees, bases.data, found.expected.data).tobytes()
    bounds, gaps, deleted = bases.bounds.tolist(), found.deleted.bounds.tolist(), found.deleted.data.tobytes()
    operations = batch.offsets("cigar").tolist()
    for row, record in enumerate(batch.messages(Alignment)):
        own = slice(bounds[row], bounds[row + 1] if found.compared[row] else bounds[row])
        lost = [deleted[gaps[at] : gaps[at + 1]] for at in range(operations[row], operations[row + 1])]
        yield Compared(record, letters[own], expected[own], lost)


class Splitter:
    def __init__(self, targets: int, groups: Mapping[bytes, int], left_out: LeftOut) -> None:
        self._targets = targets
        self._groups = groups
        self._left_out = left_out
        self.lacks_target_bases = False

    def split(self, number: int, compared: Compared, query_index: int) -> list[Entry]:
        """Fragment indices, and the links between the parts, are left to the caller."""
        record = compared.record
        self._left_out.note_unknown(record)
        if record.flag & UNMAPPED or min(record.reference_index, record.position) < 0 or not record.cigar:
            self._left_out.add("unmapped reads")
            return []
        with located(f"record {number}"):
            if max(record.reference_index, record.mate.reference_index) >= self._targets:
                raise InputError(f"it names a sequence past the header's {self._targets:,}")
            spans = sum(operation.length for operation in record.cigar)
            numbers = (query_index, record.position + spans, record.mate.position, abs(record.template_length))
            if max(*numbers, record.mapping_quality) > LARGEST_NUMBER:
                raise InputError("its query index or a position is past the original Goby's limit")
            return self._parts(compared, self._shared(record, query_index))

    def _shared(self, record: Alignment, query_index: int) -> Entry:
        """Return the fields that every part has."""
        entry = Entry(
            query_index=query_index,
            target_index=record.reference_index,
            is_reverse=bool(record.flag & REVERSE),
            mapping_quality=record.mapping_quality,
            flag=record.flag,
            template_length=record.template_length or None,
            name=raw(record.name) or None,
            ambiguity=1,
        )
        if min(record.mate.reference_index, record.mate.position) >= 0 and not record.flag & MATE_UNMAPPED:
            entry.mate.target_index, entry.mate.position = record.mate.reference_index, record.mate.position
        for tag in record.tags:
            if tag.name == "RG" and raw(tag.text) in self._groups:
                entry.read_group_index = self._groups[raw(tag.text)]
            elif tag.name == "IH" and 1 < tag.integer <= LARGEST_NUMBER:
                entry.ambiguity = tag.integer
            elif tag.name != "MD":
                entry.tags.append(tag_text(tag))
            if tag.name == "AS" and tag.HasField("integer"):
                entry.score = tag.integer
        return entry

    def _parts(self, compared: Compared, shared: Entry) -> list[Entry]:
        record, bases = compared.record, compared.bases
        kinds = [operation.kind for operation in record.cigar]
        # An entry tells a hard clip from a soft one only by having no bases for it.
        keeps_hard_clips = SOFT_CLIP not in kinds and not record.qualities
        counted = {SOFT_CLIP, INSERTION, *[HARD_CLIP] * keeps_hard_clips}
        shared.query_length = sum(item.length for item in record.cigar if ALIGNS[item.kind] or item.kind in counted)
        if not bases:
            self._left_out.add("the substitutions and soft clips of records without bases")
        scores = _Scores(record)
        parts: list[Entry] = []
        site, offset, hidden, is_open = record.position, 0, 0, False
        for operation, deleted in zip(record.cigar, compared.deleted, strict=True):
            kind, length = operation.kind, operation.length
            if kind == SKIP:
                site, is_open = site + length, is_open and not length
            elif kind == SOFT_CLIP:
                offset, is_open = offset + length, False
            elif kind == HARD_CLIP and keeps_hard_clips:
                hidden += length * (not parts)
            elif kind in (HARD_CLIP, CigarOperation.PADDING):
                self._left_out.add("padding" if kind != HARD_CLIP else "hard clips beside soft clips or qualities")
            elif kind == CigarOperation.BACK:
                raise InputError("an entry cannot hold the B operation of its CIGAR")
            elif length:
                if not is_open:
                    parts.append(Entry(position=site, query_position=hidden + offset, query_span=0, target_span=0))
                    parts[-1].MergeFrom(shared)
                part, is_open = parts[-1], True
                read_span, target_span = length * (kind != DELETION), length * (kind != INSERTION)
                read, target = bases[offset : offset + read_span], compared.expected[offset : offset + read_span]
                if kind == INSERTION:
                    self._differ(part, 0, b"", read or b"N" * length, scores.at(offset, length))
                elif kind == DELETION:
                    self._differ(part, 0, deleted or b"N" * length, b"", b"")
                for edit in find_edits(target, read) if ALIGNS[kind] else ():
                    qualities = scores.at(offset + edit.read_offset, len(edit.bases))
                    self._differ(part, edit.read_offset, edit.replaced, edit.bases, qualities)
                part.query_span, part.target_span = part.query_span + read_span, part.target_span + target_span
                site, offset = site + target_span, offset + read_span
        if not parts:
            self._left_out.add("unmapped reads")
        elif bases:
            left, right = parts[0].query_position - hidden, parts[-1].query_position + parts[-1].query_span - hidden
            _set_clip(parts[0], "left_clip", bases[:left], scores.at(0, left))
            _set_clip(parts[-1], "right_clip", bases[right:], scores.at(right, len(bases) - right))
            if len(record.qualities) == len(bases):
                parts[0].qualities = record.qualities
        return parts

    def _differ(self, part: Entry, step: int, replaced: bytes, bases: bytes, qualities: bytes) -> None:
        """`step` counts aligned bases, from where the part ends so far."""
        before = part.query_position + part.query_span + step
        self.lacks_target_bases |= UNKNOWN in replaced
        part.differences.add(
            target_bases=replaced.translate(_UNKNOWN_AS_N) or GAP * len(bases),
            read_bases=bases or GAP * len(replaced),
            position=part.target_span + step + bool(replaced),
            cycle=max(part.query_length - before if part.is_reverse else before + bool(bases), 1),
            qualities=qualities or None,
        )


class _Scores:
    """The qualities that a record really has: all, or those of some variations."""

    def __init__(self, record: Alignment) -> None:
        self._whole = record.qualities
        self._known = {
            offset: quality
            for variation in record.variations
            for offset, quality in enumerate(variation.qualities, variation.read_offset)
        }

    def at(self, offset: int, length: int) -> bytes:
        """Return nothing unless all are known."""
        if self._whole or not self._known:
            found = self._whole[offset : offset + length]
        else:
            found = bytes(self._known[at] for at in range(offset, offset + length) if at in self._known)
        return found if len(found) == length else b""


def _set_clip(entry: Entry, field: str, bases: bytes, qualities: bytes) -> None:
    if bases:
        setattr(entry, field, bases)
    if qualities:
        setattr(entry, f"{field}_qualities", qualities)
