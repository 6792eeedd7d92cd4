"""Makes one alignment record, with variations in place of bases, of a read's entries."""

import re
from collections.abc import Sequence

from goby_py import limits
from goby_py.errors import InputError, MissingReferenceError
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.legacy_alignments_pb2 import Difference, EntriesHeader, Entry, Link
from goby_py.sequences.alignments import HARD_CLIP, REVERSE, SKIP, SOFT_CLIP, SUPPLEMENTARY
from goby_py.sequences.reference import NeededSequences
from goby_tools.alignments.edits import (
    GAP,
    Edit,
    Path,
    add_integer_tag,
    add_text_tag,
    find_edits,
    nucleotides,
    set_name,
)
from goby_tools.formats.legacy.headers import target_count
from goby_tools.formats.legacy.reads import LARGEST_NUMBER
from goby_tools.formats.legacy.tags import add_tag
from goby_tools.formats.messages import LeftOut

UNKNOWN_MAPPING_QUALITY = 255

NO_PLACE = ("splice_flags", "sample_index", "unmapped_mate_bases", "unmapped_mate_qualities")
_SAME = re.compile(rb"=")


class Joiner:
    def __init__(self, header: EntriesHeader, sequences: NeededSequences, left_out: LeftOut) -> None:
        self._header = header
        self._sequences = sequences
        self._left_out = left_out
        self._targets = target_count(header)
        self._groups = {group.index: group.id for group in header.read_groups}
        self._names = {item.index: item.name for item in header.query_names.items}

    def join(self, parts: Sequence[Entry]) -> Alignment:
        first = parts[0]
        record = self._placed(first)
        if name := first.name or self._names.get(first.query_index):
            set_name(record, name)
        path, start = Path(record), first.query_position - len(first.left_clip)
        end = parts[-1].query_position + parts[-1].query_span + len(parts[-1].right_clip)
        length = self._query_length(first) or end
        if start < 0 or end > length:
            raise InputError(f"its clips and aligned bases do not fit its read of {length:,} bases")
        if end - start > limits.RECORD_BYTES:
            raise InputError(f"its read of {end - start:,} bases is past the limit")
        if first.qualities:
            if len(first.qualities) != length:
                raise InputError(f"expected {length:,} qualities, found {len(first.qualities):,}")
            record.qualities = first.qualities[start:end]

        path.add(HARD_CLIP, start)
        path.add(SOFT_CLIP, len(first.left_clip))
        clip = self._clip(first, first.left_clip, first.position - len(first.left_clip))
        _add_clip(record, 0, clip, first.left_clip_qualities)
        site, runs, replaced = first.position, _Runs(), b""
        for part in parts:
            edits = _edits(part)
            path.add(SKIP, part.position - site)
            path.align(part.target_span, [edit for edit, _ in edits])
            for edit, qualities in edits:
                runs.add(part.query_position - start + edit.read_offset, edit.bases, qualities)
                replaced += edit.replaced
            site = part.position + part.target_span
            self._left_out.note_fields(part, NO_PLACE)
        if site > LARGEST_NUMBER:
            raise InputError(f"its end, {site:,}, is past the limit")
        for offset, bases, qualities in runs:
            _add_variation(record, offset, bases, qualities if len(qualities) == len(bases) else b"")
        clip = self._clip(first, parts[-1].right_clip, site)
        _add_clip(record, end - start - len(clip), clip, parts[-1].right_clip_qualities)
        path.add(SOFT_CLIP, len(clip))
        path.add(HARD_CLIP, length - end)

        # A writer that does not know the target's bases gives them all as N.
        self._add_tags(record, first, path.md if replaced.strip(b"N") or not replaced else None)
        return record

    def _placed(self, entry: Entry) -> Alignment:
        if entry.flag >> 16 or not 0 <= entry.mapping_quality <= UNKNOWN_MAPPING_QUALITY:
            raise InputError(f"its flag, {entry.flag}, or mapping quality, {entry.mapping_quality}, is out of range")
        mate = self._checked(entry.mate) if entry.HasField("mate") else None
        return Alignment(
            query_index=entry.query_index,
            flag=entry.flag & ~REVERSE | REVERSE * entry.is_reverse | SUPPLEMENTARY * entry.HasField("previous_part"),
            reference_index=self._checked(entry).target_index,
            position=entry.position,
            mapping_quality=entry.mapping_quality if entry.HasField("mapping_quality") else UNKNOWN_MAPPING_QUALITY,
            mate={"reference_index": mate.target_index if mate else -1, "position": mate.position if mate else -1},
            template_length=entry.template_length,
        )

    def _checked(self, place: Entry | Link) -> Entry | Link:
        if place.target_index >= self._targets:
            raise InputError(f"it names target {place.target_index:,}, and the header has {self._targets:,}")
        if place.position >= LARGEST_NUMBER:
            raise InputError(f"position {place.position:,} is past the limit")
        return place

    def _query_length(self, entry: Entry) -> int:
        """Return zero if it is not known."""
        listed, index = self._header.query_lengths, entry.query_index - self._header.smallest_query_index
        return entry.query_length or self._header.query_length or (listed[index] if 0 <= index < len(listed) else 0)

    def _clip(self, entry: Entry, letters: bytes, site: int) -> bytes:
        letters = nucleotides(letters, also=b"=")
        if b"=" not in letters:
            return letters
        if entry.target_index not in self._sequences.listed:
            raise MissingReferenceError("its soft clip is stored against the genome: give --reference")
        contig = self._sequences.reference.find(self._sequences.listed[entry.target_index])

        def base(same: re.Match[bytes]) -> bytes:
            at = site + same.start()
            return contig.between(at, at + 1) if 0 <= at < contig.identity[0] else b"N"

        return nucleotides(_SAME.sub(base, letters), also=b"")

    def _add_tags(self, record: Alignment, entry: Entry, md: bytes | None) -> None:
        for text in entry.tags:
            add_tag(record, text)
        stated = {tag.name for tag in record.tags}
        if entry.HasField("score") and "AS" not in stated:
            if entry.score.is_integer() and abs(entry.score) <= LARGEST_NUMBER:
                add_integer_tag(record, "AS", int(entry.score))
            else:
                self._left_out.add("scores that are not integers")
        if entry.ambiguity > 1 and "IH" not in stated:
            add_integer_tag(record, "IH", entry.ambiguity)
        if md is not None and "MD" not in stated:
            add_text_tag(record, "MD", md)
        if entry.HasField("read_group_index") and "RG" not in stated:
            if entry.read_group_index not in self._groups:
                raise InputError(f"the header has no read group {entry.read_group_index}")
            add_text_tag(record, "RG", self._groups[entry.read_group_index])
        if entry.multiplicity > 1:
            self._left_out.add("multiplicity")


class _Runs(list[tuple[int, bytes, bytes]]):
    """Offsets, bases and qualities. Edits that are adjacent in the read make one variation."""

    def add(self, offset: int, bases: bytes, qualities: bytes) -> None:
        if bases and self and self[-1][0] + len(self[-1][1]) == offset:
            self[-1] = (self[-1][0], self[-1][1] + bases, self[-1][2] + qualities)
        elif bases:
            self.append((offset, bases, qualities))


def _add_clip(record: Alignment, offset: int, bases: bytes, qualities: bytes) -> None:
    if qualities and len(qualities) != len(bases):
        raise InputError(f"a soft clip has {len(bases):,} bases and {len(qualities):,} qualities")
    if bases:
        _add_variation(record, offset, bases, qualities)


def _add_variation(record: Alignment, offset: int, bases: bytes, qualities: bytes) -> None:
    variation = record.variations.add(read_offset=offset, bases=bases.decode())
    if qualities and not record.qualities:
        variation.qualities = qualities


def _edits(entry: Entry) -> list[tuple[Edit, bytes]]:
    """Return each with its qualities. Offsets are within the entry."""
    edits, done, growth = [], 0, 0
    for difference in entry.differences:
        target_row, read_row = _rows(difference)
        start = difference.position - (not target_row.startswith(GAP))
        qualities, replaced = difference.qualities, len(target_row) - target_row.count(GAP)
        if start < done or start + replaced > entry.target_span:
            raise InputError(f"its variation at {difference.position:,} is out of order, or outside the alignment")
        if len(qualities) != len(read_row) - read_row.count(GAP):
            # Some writers give the gaps a quality too.
            pairs = zip(qualities, read_row, strict=True) if len(qualities) == len(read_row) else ()
            qualities = bytes(quality for quality, base in pairs if base != GAP[0])
        for edit in find_edits(target_row, read_row):
            moved = Edit(start + edit.target_offset, start + growth + edit.read_offset, edit.replaced, edit.bases)
            edits.append((moved, qualities[edit.read_offset :][: len(edit.bases)]))
        done, growth = start + replaced, growth + target_row.count(GAP) - read_row.count(GAP)
    if entry.query_span != entry.target_span + growth:
        raise InputError(
            f"it aligns {entry.query_span:,} bases, and its variations give {entry.target_span + growth:,}"
        )
    return edits


def _rows(difference: Difference) -> tuple[bytes, bytes]:
    """The gaps at the end of a row may be left unwritten."""
    target, read = nucleotides(difference.target_bases), nucleotides(difference.read_bases)
    return target.ljust(len(read), GAP), read.ljust(len(target), GAP)
