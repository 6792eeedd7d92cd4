"""What htslib's CRAM changes in a record, and the records that it cannot write or could not read again."""

from collections.abc import Iterator

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import first_equal, take
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Int64s, counts_of, first_true, offsets_of, owners_of, sum_rows
from goby_py.schemas.alignments_pb2 import CigarOperation, Tag
from goby_py.sequences.alignments import (
    ALIGNS,
    CONSUMES_READ,
    INSERTION,
    MATCH,
    MATE_REVERSE,
    PAIRED,
    SOFT_CLIP,
    UNMAPPED,
    spans,
)
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.cigars import tags_named, with_real_cigars
from goby_tools.formats.bam import far
from goby_tools.formats.bam.reference import stated_sequences

_FLAG_BITS = 12


class CramLimits:
    def __init__(self, header: BamHeader, uses_reference: bool) -> None:
        self._uses_reference = uses_reference
        # The last is for the index -1.
        self._lengths = np.array([*(item.length or 0 for item in stated_sequences(header)), 0], np.int64)
        lines = (line.split(b"\t") for line in header.text.rstrip(b"\0").splitlines() if line.startswith(b"@RG\t"))
        self._groups = {field[3:] for fields in lines for field in fields if field.startswith(b"ID:")}

    def check(self, batch: Batch) -> set[str]:
        """Return what CRAM will not keep of these records."""
        batch = with_real_cigars(batch)
        for wrong, cause in self._refusals(batch):
            if (row := first_true(wrong)) is not None:
                raise InputError(f"record {batch.first_record + row + 1} does not fit CRAM: {cause}")
        found = (*_cigar_changes(batch), *_field_changes(batch), *self._tag_changes(batch))
        return {what for changed, what in found if changed.any()}

    def _refusals(self, batch: Batch) -> Iterator[tuple[Bools, str]]:
        sequences, positions = batch.numbers("reference_index"), batch.numbers("position")
        mapped, bases = batch.numbers("flag") & UNMAPPED == 0, Texts.of(batch["bases"]).lengths
        # CRAM counts from one, in 32 bits.
        beyond = (positions >= far.LARGEST) | (batch.numbers("mate.position") >= far.LARGEST)
        yield far.is_far(batch) | beyond, f"a position or its template length is past {far.LARGEST:,}: SAM can hold it"
        yield mapped & ((sequences < 0) | (positions < 0)), "it is flagged as mapped, and has no position"
        yield mapped & (bases > 0) & (spans(batch, CONSUMES_READ) != bases), "its CIGAR does not cover its bases"
        yield mapped & _has_empty_ending(batch), "its CIGAR has 0I or 0S after its last base"
        unknown = batch.numbers("cigar.kind") >= CigarOperation.BACK
        yield mapped & (sum_rows(unknown, batch.offsets("cigar")) > 0), "its CIGAR has a B or an unknown operation"
        yield sum_rows(batch.numbers("tags.type") == Tag.DOUBLE, batch.offsets("tags")) > 0, "it has a tag of type d"
        if self._uses_reference:
            outside = (positions < 0) | (positions >= self._lengths.take(sequences, mode="wrap"))
            yield (sequences >= 0) & outside, "it starts outside its sequence: use --option no_ref=1"

    def _tag_changes(self, batch: Batch) -> Iterator[tuple[Bools, str]]:
        types, offsets = batch.numbers("tags.type"), batch.offsets("tags")
        yield tags_named(batch, b"cF") & (types == Tag.UINT8), "cF tags"
        groups = tags_named(batch, b"RG") & (types == Tag.STRING)
        groups[offsets[1:][counts_of(offsets) > 0] - 1] = False
        moved = take(Texts.of(batch["tags.text"]), np.flatnonzero(groups))
        distinct: Int64s = np.unique(first_equal(moved))
        listed = np.array([moved.item(row) in self._groups for row in distinct], np.bool_)
        yield listed, "the order of tags (RG comes last, and once)"


def _has_empty_ending(batch: Batch) -> Bools:
    offsets, kinds, lengths = batch.offsets("cigar"), batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    done, counts = offsets_of(lengths * CONSUMES_READ[kinds & 15]), counts_of(offsets)
    is_after = (done[:-1] == done[offsets[1:]].repeat(counts)) & (done[:-1] > done[offsets[:-1]].repeat(counts))
    return sum_rows(is_after & np.isin(kinds, (INSERTION, SOFT_CLIP)), offsets) > 0


def _cigar_changes(batch: Batch) -> Iterator[tuple[Bools, str]]:
    counts, unmapped = counts_of(batch.offsets("cigar")), batch.numbers("flag") & UNMAPPED != 0
    yield unmapped & (counts > 0), "the CIGARs of unmapped reads"
    owners, kinds, lengths = owners_of(counts), batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    mapped = ~unmapped[owners]
    yield mapped & ALIGNS[kinds & 15] & (kinds != MATCH), "= and X in CIGARs (they become M)"
    fusible = mapped & (kinds != SOFT_CLIP)
    yield fusible & (lengths == 0), "CIGAR operations of length 0"
    repeats = (kinds[1:] == kinds[:-1]) & (owners[1:] == owners[:-1])
    yield fusible[1:] & repeats, "adjacent CIGAR operations of one kind (they are joined)"


def _field_changes(batch: Batch) -> Iterator[tuple[Bools, str]]:
    flags = batch.numbers("flag")
    yield (flags & UNMAPPED != 0) & (batch.numbers("mapping_quality") != 0), "the mapping qualities of unmapped reads"
    yield (flags & PAIRED == 0) & (batch.numbers("mate.reference_index") >= 0), "the RNEXT of reads that are not paired"
    yield flags & (PAIRED | MATE_REVERSE) == MATE_REVERSE, "flag 0x20 without 0x1 (it adds 0x1)"
    unplaced = batch.numbers("reference_index") < 0
    yield unplaced & (batch.numbers("position") >= 0), "the positions of reads that have no sequence"
    yield flags >> _FLAG_BITS != 0, "flags above 0x800"
    yield Texts.of(batch["name"]).lengths == 0, "empty names (it makes some up)"
