"""The reads of alignments, as samtools fastq and fasta write them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goby_py.columns import strings
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Int64s, first_true
from goby_py.sequences.alignments import COMPLEMENT, FIRST_READ, LAST_READ, PAIRED, REVERSE, SECONDARY, SUPPLEMENTARY
from goby_py.sequences.cigars import cigar_tags, with_tags
from goby_tools.alignments.tag_text import side_by_side, tag_text, texts_of
from goby_tools.alignments.tags import tags_among
from goby_tools.formats.alignments import BamRenderer, names_of

FIRST, SECOND, NEITHER = range(3)
"""Which read of its template a record is. They are written in this order."""

_NO_QUALITY = ord("B")
_PHRED_OFFSET = 33


class Reads(NamedTuple):
    names: Texts
    texts: Texts
    """Each read as it is written."""
    parts: Int64s
    has_qualities: Bools

    def take(self, rows: Int64s) -> "Reads":
        names, texts = strings.take(self.names, rows), strings.take(self.texts, rows)
        return Reads(names, texts, self.parts[rows], self.has_qualities[rows])

    def followed_by(self, other: "Reads") -> "Reads":
        return Reads(
            strings.concatenate(self.names, other.names),
            strings.concatenate(self.texts, other.texts),
            np.append(self.parts, other.parts),
            np.append(self.has_qualities, other.has_qualities),
        )

    @property
    def templates(self) -> Int64s:
        """Number each run of reads that have one name, from zero."""
        before = np.maximum(np.arange(self.names.rows) - 1, 0)
        return np.cumsum(~strings.equal_rows(self.names, self.names, before))

    def distinct(self) -> Int64s:
        """Return the rows to write, in order: of a template's records of one read, the first that has qualities."""
        keys = 3 * self.templates + self.parts
        order = np.argsort(2 * keys + ~self.has_qualities, kind="stable")
        return order[np.diff(keys[order], prepend=-1) != 0]


class AlignmentReads(BamRenderer):
    """It completes records as for BAM, and gives their reads in place of BAM's bytes."""

    def notes(self) -> list[str]:
        return super().notes() + self.noted("bases")

    def reads(self, batch: Batch, format: str, tags: Sequence[str], numbers_mates: bool) -> Reads:
        batch = self.conformed(batch)
        is_primary = batch.numbers("flag") & (SECONDARY | SUPPLEMENTARY) == 0
        batch = batch if is_primary.all() else take(batch, np.flatnonzero(is_primary))
        if batch["name"].present is not None or batch["bases"].present is not None:
            batch = self._completed(batch)
        flags, names = batch.numbers("flag"), names_of(batch)
        mates, is_reversed = flags & (FIRST_READ | LAST_READ), flags & REVERSE
        parts = np.select([mates == FIRST_READ, mates == LAST_READ], [FIRST, SECOND], NEITHER)
        line: list[Texts | bytes] = [b"@" if format == "fastq" else b">", names]
        if numbers_mates:
            line.append(strings.take(texts_of([b"/1", b"/2", b""]), np.where(flags & PAIRED, parts, NEITHER)))
        if tags:
            chosen = "*" in tags or tags_among(batch, [name.encode() for name in tags])
            line.append(tag_text(with_tags(batch, chosen & ~cigar_tags(batch))))
        bases, scores = Texts.of(batch["bases"]), Texts.of(batch["qualities"])
        bases = strings.translate_rows(strings.reverse_rows(bases, is_reversed), is_reversed, COMPLEMENT)
        line += [b"\n", bases, b"\n"]
        if self._has_variations and (bases.data == ord("=")).any():
            self.note("bases", ["bases that match the reference are written as =: give --reference"])
        has_qualities = scores.lengths > 0
        if (row := first_true(has_qualities & (scores.lengths != bases.lengths))) is not None:
            raise InputError(
                f"read {names.item(row).decode(errors='replace')}: its bases and qualities differ in number"
            )
        if format == "fastq":
            letters = np.full(len(bases.data), _NO_QUALITY, np.uint8)
            scores = strings.reverse_rows(Texts(scores.bounds, scores.data + np.uint8(_PHRED_OFFSET)), is_reversed)
            strings.scatter(letters, bases.bounds[:-1], scores)
            line += [b"+\n", Texts(bases.bounds, letters), b"\n"]
        return Reads(names, side_by_side(batch.count, *line), parts, has_qualities)
