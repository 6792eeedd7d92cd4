"""Links between the records of one template, and the mate fields that follow from them.

A record links to the first record of the chunk that has its name. That joins mates, and the parts of
a split read. Its mate is the last primary record of the other read among those so joined.
"""

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.streams import field, flagged
from goby_codecs.act.catalog import RECORDS
from goby_codecs.act.frame import Frame, TableSources
from goby_codecs.models.sources import LINK, operand
from goby_py.alignments import (
    FIRST_READ,
    LAST_READ,
    MATE_REVERSE,
    MATE_UNMAPPED,
    PAIRED,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
)
from goby_py.arrays import Bools, Int64s, counting
from goby_py.batch import Batch
from goby_py.packed import Texts
from goby_py.texts import first_equal, take


def find_links(batch: Batch) -> Int64s:
    names = Texts.of(batch["name"])
    if not len(names.data) and "query_index" in batch.columns:
        names = Texts(8 * counting(batch.count + 1), batch.numbers("query_index").view(np.uint8))
    return (np.arange(names.rows) - first_equal(names)) * (names.lengths > 0)


def is_linked(frame: Frame) -> Int64s:
    return np.minimum(frame.numbers(streams.LINKS), 1)


def is_last_read(frame: Frame) -> Int64s:
    return flagged(frame, LAST_READ)


def _mates(frame: Frame) -> tuple[Int64s, Bools]:
    """Return each record's mate, or the record itself; and which have a mate."""
    rows = np.arange(frame.count)
    heads = rows - TableSources(frame, RECORDS).links(operand(streams.LINKS, LINK))
    reads = 2 * heads + frame.numbers(streams.IS_LAST_READ)
    primary = np.flatnonzero(field(frame, "flag") & (PAIRED | SECONDARY | SUPPLEMENTARY) == PAIRED)
    primaries = np.full(2 * frame.count, -1, np.int64)
    np.maximum.at(primaries, reads[primary], primary)
    mates = primaries[reads ^ 1]
    return np.where(mates >= 0, mates, rows), mates >= 0


def has_mate(frame: Frame) -> Int64s:
    return frame.memo(_mates)[1].astype(np.int64)


def _of_mate(frame: Frame, path: str) -> Int64s:
    return field(frame, path)[frame.memo(_mates)[0]]


def mate_reference(frame: Frame) -> Int64s:
    return np.where(flagged(frame, PAIRED), _of_mate(frame, "reference_index"), -1)


def mate_position(frame: Frame) -> Int64s:
    return np.where(flagged(frame, PAIRED), _of_mate(frame, "position"), -1)


def mate_quality(frame: Frame) -> Int64s:
    return _of_mate(frame, "mapping_quality")


def mate_cigar(frame: Frame) -> Texts:
    return take(cigar.as_text(frame), frame.memo(_mates)[0])


def _ends(frame: Frame) -> tuple[Int64s, Int64s, Int64s, Int64s, Bools]:
    """Return the start and end of each record and of its mate, and whether they are on one sequence."""
    start, mate_start = field(frame, "position"), field(frame, "mate.position")
    spans = frame.numbers(streams.REFERENCE_SPAN)
    mapped = field(frame, "flag") & (PAIRED | UNMAPPED | MATE_UNMAPPED) == PAIRED
    together = mapped & (field(frame, "reference_index") == field(frame, "mate.reference_index"))
    return start, start + spans, mate_start, mate_start + spans[frame.memo(_mates)[0]], together


def outer_length(frame: Frame) -> Int64s:
    """Return TLEN as the SAM specification has it: from the leftmost base to the rightmost."""
    start, end, mate_start, mate_end, together = frame.memo(_ends)
    leftmost = (start < mate_start) | ((start == mate_start) & (flagged(frame, FIRST_READ) > 0))
    return (np.maximum(end, mate_end) - np.minimum(start, mate_start)) * (2 * leftmost - 1) * together


def five_prime_length(frame: Frame) -> Int64s:
    """Return TLEN as many aligners have it: between the first bases that were sequenced."""
    start, end, mate_start, mate_end, together = frame.memo(_ends)
    own = np.where(frame.numbers(streams.IS_REVERSE), end - 1, start)
    distance = np.where(flagged(frame, MATE_REVERSE), mate_end - 1, mate_start) - own
    return (distance + np.sign(distance)) * together
