"""Works out from a chunk's columns how large it is as BAM, FASTQ or FASTA. spec/tallies.md defines the results."""

import re

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Share, Tally
from goby_py.kernels.arrays import Bools, Int64s, counts_of
from goby_py.sequences.alignments import ARRAY_TAG, CONSUMES_READ, UNMAPPED, spans
from goby_py.sequences.cigars import MOST_OPERATIONS, cigar_tags

_FIXED_BYTES = 37
"""A BAM record's fixed fields, and the NUL after its name."""
_POWERS_OF_TEN = 10 ** np.arange(1, 19)
_TAG_BYTES, _ELEMENT_BYTES = np.full(256, 4), np.zeros(256, np.int64)
for _letters, _width in ((b"cC", 1), (b"sS", 2), (b"iIf", 4), (b"d", 8)):
    for _letter in _letters:
        _TAG_BYTES[[_letter, _letter + ARRAY_TAG]] = 3 + _width, 8
        _ELEMENT_BYTES[_letter + ARRAY_TAG] = _width
_TAG_BYTES[ord("A")] = 3

_DIRECTIVE = re.compile(rb"%(\d{0,9})(.?)", re.DOTALL)
_ONE_LINE_END = re.compile(rb"(?:\S(?<!\d[LWM])(?:\r\n|\r|\n)|%\d+[LWM])\Z")
_LINE_END_BYTES = {b"L": 1, b"W": 2, b"M": 1}
# Layouts are read in Python. Past this many bytes of distinct ones, the sizes are left to whoever needs them.
_MOST_LAYOUT_BYTES = 1 << 14


def tally_alignments(batch: Batch, in_order: bool) -> Tally:
    """Records that are in order get a share for each sequence."""
    changes = np.flatnonzero(np.diff(np.maximum(batch.numbers("reference_index"), -1))) + 1 if in_order else ()
    edges = np.array([0, *changes, batch.count])
    unmapped = np.add.reduceat(batch.numbers("flag") & UNMAPPED, edges[:-1]) // UNMAPPED
    return tuple(map(Share, _bam_sizes(batch, edges).tolist(), np.diff(edges).tolist(), unmapped.tolist()))


def _bam_sizes(batch: Batch, edges: Int64s) -> Int64s:
    """Return the bytes of the records between each two edges, or zeros if their columns do not tell."""
    cigar, tags, bases = batch.offsets("cigar"), batch.offsets("tags"), Texts.of(batch["bases"]).lengths
    unknown = np.zeros(len(edges) - 1, np.int64)
    if "read" in batch.columns or counts_of(cigar).max() > MOST_OPERATIONS:
        return unknown
    if not (has_bases := _has(batch, "bases")).all():
        if "variations" not in batch.columns or cigar_tags(batch).any():
            return unknown
        bases = np.where(has_bases, bases, spans(batch, CONSUMES_READ))
    names, named = Texts.of(batch["name"]).lengths, _has(batch, "name")
    if not named.all():
        names = np.where(named, names, np.searchsorted(_POWERS_OF_TEN, batch.numbers("query_index"), "right") + 1)
    sizes = np.add.reduceat(names + bases + (bases + 1 >> 1), edges[:-1])
    sizes += _FIXED_BYTES * np.diff(edges) + 4 * np.diff(cigar[edges])
    if tags[-1]:
        types, tag_edges = batch.numbers("tags.type"), tags[edges]
        values = _TAG_BYTES.take(types, mode="clip")
        for path in {"tags.integers", "tags.reals"}.intersection(batch.columns):
            values += _ELEMENT_BYTES.take(types, mode="clip") * counts_of(batch.offsets(path))
        has_tags = np.diff(tag_edges) > 0
        sizes[has_tags] += np.add.reduceat(values, tag_edges[:-1][has_tags])
        if "tags.text" in batch.columns:
            sizes += np.diff(Texts.of(batch["tags.text"]).bounds[tag_edges])
    return sizes


def _has(batch: Batch, path: str) -> Bools:
    present = batch[path].present
    return np.ones(batch.count, np.bool_) if present is None else present


def tally_reads(batch: Batch) -> Tally:
    shares = []
    for side in ("", "mate.") if _has(batch, "mate").any() else ("",):
        scored = _has(batch, side + "qualities")
        if not _has(batch, side + "name").all() or scored.any() != scored.all():
            return ()
        names, bases, qualities = (Texts.of(batch[side + path]).lengths for path in ("name", "bases", "qualities"))
        usual = names + bases + (6 if scored[0] else 3)
        sizes = _text_sizes(Texts.of(batch[side + "layout"]), usual, names, 0 * names, bases, ends_lines=True)
        if sizes is None:
            return ()
        shares.append(Share(int(sizes.sum() + qualities.sum()), batch.count, int(scored.sum())))
    return tuple(shares)


def tally_genome(batch: Batch) -> Tally:
    """Small samples that share a chunk get none: their sizes would take as much room as their differences."""
    if np.ptp(batch.numbers("sample")):
        return ()
    names, descriptions, bases = (Texts.of(batch[path]).lengths for path in ("name", "description", "bases"))
    titles = (batch.numbers("start") == 0) * (2 + names + descriptions + (descriptions > 0))
    sizes = _text_sizes(Texts.of(batch["layout"]), titles + bases - bases // -60, names, descriptions, bases)
    return () if sizes is None else (Share(int(sizes.sum()), batch.count, 0),)


def _text_sizes(
    layouts: Texts, usual: Int64s, names: Int64s, descriptions: Int64s, bases: Int64s, ends_lines: bool = False
) -> Int64s | None:
    """Return each record's bytes, less its qualities. With `ends_lines`, a layout must end in one line end."""
    if not len(layouts.data):
        return usual
    from goby_py.columns.strings import first_equal

    firsts = first_equal(layouts)
    distinct = np.flatnonzero((firsts == np.arange(layouts.rows)) & (layouts.lengths > 0))
    if layouts.lengths[distinct].sum() > _MOST_LAYOUT_BYTES:
        return None
    terms = np.zeros((6, layouts.rows), np.int64)
    for row in distinct.tolist():
        layout = layouts.item(row)
        if (found := _terms(layout)) is None or (ends_lines and not _ONE_LINE_END.search(layout)):
            return None
        terms[:, row] = found
    fixed, per_name, per_description, unwrapped, width, line_end = terms[:, firsts]
    lines = -(np.maximum(bases - unwrapped, 0) // -np.maximum(width, 1))
    sizes = fixed + per_name * names + per_description * descriptions + bases + lines * line_end
    return np.where(layouts.lengths > 0, sizes, usual)


def _terms(layout: bytes) -> tuple[int, ...] | None:
    """Return its fixed bytes, names and descriptions; then the bases before its lines, their width and their end."""
    directives = _DIRECTIVE.findall(layout)
    letters = [letter for _, letter in directives]
    if not set(letters) <= {b"n", b"d", b"b", b"q", b"%", *_LINE_END_BYTES}:
        return None
    unwrapped = width = line_end = 0
    for count, letter in directives:
        if letter in _LINE_END_BYTES and count:
            width, line_end = int(count), _LINE_END_BYTES[letter]
        if width or (letter == b"b" and not count):
            break
        unwrapped += int(count) if letter == b"b" else 0
    fixed = len(_DIRECTIVE.sub(b"", layout)) + letters.count(b"%")
    return fixed, letters.count(b"n"), letters.count(b"d"), unwrapped, width, line_end
