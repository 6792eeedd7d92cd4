"""The CIGARs, variations and MD tags of entries, from their differences."""

from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import write_digits
from goby_py.kernels.arrays import Bools, Bytes, Int64s
from goby_py.kernels.jit import helper, kernel
from goby_py.sequences.alignments import DELETION, HARD_CLIP, INSERTION, MATCH, SOFT_CLIP
from goby_tools.alignments.edits import GAP, nucleotides

_GAP, _UNKNOWN, _CARET = GAP[0], ord("N"), ord("^")
_USUAL = b"ACGTNacgtn"
_LETTERS = np.zeros(256, np.uint8)
_LETTERS[list(_USUAL + GAP)] = list(nucleotides(_USUAL + GAP))
_MOST_DIGITS = 10
_CLIP_OPERATIONS = 4


class _Clips(NamedTuple):
    hard: Int64s
    bases: Texts
    qualities: Texts


class _Differences(NamedTuple):
    offsets: Int64s
    positions: Int64s
    target: Texts
    read: Texts
    qualities: Texts


class Paths(NamedTuple):
    """The arrays may be longer than their offsets need. Those of a row that was given up hold nothing of use."""

    cigar_offsets: Int64s
    kinds: Int64s
    lengths: Int64s
    variation_offsets: Int64s
    read_offsets: Int64s
    bases: Texts
    scores: Bytes
    """One for each of the bases."""
    is_scored: Bools
    """For each variation: whether all its bases have a quality."""
    md: Texts
    has_md: Bools


def trace(entries: Batch, left_hard: Int64s, right_hard: Int64s, usable: Bools) -> Paths:
    """Clears `usable` for the rows that it gives up."""

    def texts(path: str) -> Texts:
        return Texts.of(entries[path])

    left = _Clips(left_hard, texts("left_clip"), texts("left_clip_qualities"))
    right = _Clips(right_hard, texts("right_clip"), texts("right_clip_qualities"))
    rows = (texts(f"differences.{field}") for field in ("target_bases", "read_bases", "qualities"))
    found = _Differences(entries.offsets("differences"), entries.numbers("differences.position"), *rows)
    count, replaced, placed = entries.count, len(found.target.data), len(found.read.data)
    letters, variations = placed + len(left.bases.data) + len(right.bases.data), placed + 2 * count
    operations = (_CLIP_OPERATIONS + 1) * count + len(found.positions) + replaced + placed
    md_size = _MOST_DIGITS * count + (_MOST_DIGITS + 2) * replaced
    paths = Paths(
        np.zeros(count + 1, np.int64),
        np.empty(operations, np.int64),
        np.empty(operations, np.int64),
        np.zeros(count + 1, np.int64),
        np.empty(variations, np.int64),
        Texts(np.zeros(variations + 1, np.int64), np.empty(letters, np.uint8)),
        np.empty(letters, np.uint8),
        np.empty(variations, np.bool_),
        Texts(np.zeros(count + 1, np.int64), np.empty(md_size, np.uint8)),
        np.zeros(count, np.bool_),
    )
    _trace(left, found, right, entries.numbers("target_span"), entries.numbers("query_span"), usable, paths)
    return paths


@helper
def _length(texts: Texts, row: int) -> int:
    return texts.bounds[row + 1] - texts.bounds[row]


@helper
def _letter(texts: Texts, row: int, column: int) -> int:
    """Return zero for an unusual one."""
    return _LETTERS[texts.data[texts.bounds[row] + column]] if column < _length(texts, row) else _GAP


@helper
def _add_operation(out: Paths, row: int, kind: int, length: int) -> None:
    end = out.cigar_offsets[row + 1]
    if end > out.cigar_offsets[row] and out.kinds[end - 1] == kind:
        out.lengths[end - 1] += length
    elif length:
        out.kinds[end], out.lengths[end] = kind, length
        out.cigar_offsets[row + 1] += 1


@helper
def _add_base(out: Paths, row: int, offset: int, is_first: bool, base: int, score: int) -> None:
    """`score` is negative if there is none."""
    end = out.variation_offsets[row + 1]
    if is_first:
        out.read_offsets[end], out.is_scored[end] = offset, True
        out.bases.bounds[end + 1] = out.bases.bounds[end]
        end = out.variation_offsets[row + 1] = end + 1
    at = out.bases.bounds[end]
    out.bases.data[at], out.scores[at], out.bases.bounds[end] = base, score, at + 1
    if score < 0:
        out.is_scored[end - 1] = False


@helper
def _add_clip(out: Paths, row: int, clips: _Clips, offset: int) -> bool:
    length, scores = _length(clips.bases, row), _length(clips.qualities, row)
    if scores and scores != length:
        return False
    for column in range(length):
        base = _letter(clips.bases, row, column)
        if not base or base == _GAP:
            return False
        score = clips.qualities.data[clips.qualities.bounds[row] + column] if scores else -1
        _add_base(out, row, offset, column == 0, base, score)
    _add_operation(out, row, SOFT_CLIP, length)
    return True


@helper
def _align(out: Paths, row: int, found: _Differences, target_span: int, offset: int) -> int:
    """Take the read offset of the first aligned base. Return the one after the last, or -1 to give up."""
    site, matches, variation_end, at = 0, 0, -1, out.md.bounds[row]
    is_known = False
    for item in range(found.offsets[row], found.offsets[row + 1]):
        width = max(_length(found.target, item), _length(found.read, item))
        between = found.positions[item] - (_letter(found.target, item, 0) != _GAP) - site
        if between < 0 or not width or site + between > target_span:
            return -1
        _add_operation(out, row, MATCH, between)
        site, offset, matches = site + between, offset + between, matches + between
        placed = 0
        for column in range(width):
            placed += _letter(found.read, item, column) != _GAP
        scores, next_score = _length(found.qualities, item), found.qualities.bounds[item]
        is_scored, is_deleting = scores in (placed, width), False
        for column in range(width):
            old, new = _letter(found.target, item, column), _letter(found.read, item, column)
            if not old or not new or old == new == _GAP:
                return -1
            _add_operation(out, row, INSERTION if old == _GAP else DELETION if new == _GAP else MATCH, 1)
            if old == new:
                matches += 1
            elif old != _GAP:
                if not (is_deleting and new == _GAP):
                    at, matches = write_digits(out.md.data, at, matches, 1), 0
                    out.md.data[at] = _CARET
                    at += new == _GAP
                out.md.data[at] = old
                at, is_known = at + 1, is_known or old != _UNKNOWN
            if old != new and new != _GAP:
                score = found.qualities.data[next_score] if is_scored else -1
                _add_base(out, row, offset, offset != variation_end, new, score)
                variation_end = offset + 1
            is_deleting = new == _GAP
            site, offset = site + (old != _GAP), offset + (new != _GAP)
            next_score += new != _GAP or scores == width
    if site > target_span:
        return -1
    _add_operation(out, row, MATCH, target_span - site)
    out.has_md[row] = is_known or at == out.md.bounds[row]
    out.md.bounds[row + 1] = write_digits(out.md.data, at, matches + target_span - site, 1)
    return offset + target_span - site


@kernel
def _trace(
    left: _Clips,
    found: _Differences,
    right: _Clips,
    target_spans: Int64s,
    query_spans: Int64s,
    usable: Bools,
    out: Paths,
) -> None:
    for row in range(len(usable)):
        out.cigar_offsets[row + 1], out.variation_offsets[row + 1] = out.cigar_offsets[row], out.variation_offsets[row]
        out.md.bounds[row + 1] = out.md.bounds[row]
        if usable[row]:
            start = _length(left.bases, row)
            _add_operation(out, row, HARD_CLIP, left.hard[row])
            usable[row] = (
                _add_clip(out, row, left, 0)
                and _align(out, row, found, target_spans[row], start) == start + query_spans[row]
                and _add_clip(out, row, right, start + query_spans[row])
            )
            _add_operation(out, row, HARD_CLIP, right.hard[row])
