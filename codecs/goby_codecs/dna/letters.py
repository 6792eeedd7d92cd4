"""The front end, after HiRGC: runs of lower case and of other letters are set aside, and the rest is ACGT."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import CODES, LETTERS, MARGIN, PAD, translate
from goby_codecs.entropy.recipe_io import checked_offsets
from goby_py.columns.strings import copy_ranges
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

_CASE_BIT = 0x20
_LOWER_A, _LOWER_Z = b"az"
_PLAIN = np.full(256, 2, np.uint8)
_PLAIN[LETTERS[:4]], _PLAIN[LETTERS[:4] | _CASE_BIT] = 0, 1
_FEW_RUNS = 8


class Runs(NamedTuple):
    gaps: Int64s
    """The letters between each run and the one before."""
    lengths: Int64s
    letters: Int64s

    def starts(self, size: int) -> Int64s:
        edges = checked_offsets(np.stack([self.gaps, self.lengths], axis=1).reshape(-1), size, "the length of a run")
        return edges[1::2].copy()


class Split(NamedTuple):
    text: Bytes
    lower: Runs
    others: Runs
    """Each is one letter, in upper case, repeated."""


def split(letters: Bytes) -> Split | None:
    """Return None for letters that are not DNA: where runs of others start every few places."""
    text = np.empty(len(letters) + 2 * MARGIN, np.uint8)
    lower = np.empty((len(letters) // 2 + 1, 3), np.int64)
    others = np.empty((len(letters) // 16 + _FEW_RUNS, 3), np.int64)
    sizes = np.zeros(3, np.int64)
    if not _split(letters, text[MARGIN:], lower, others, sizes):
        return None
    text = text[: sizes[0] + 2 * MARGIN]
    text[:MARGIN] = text[-MARGIN:] = PAD
    return Split(text, _runs(lower[: sizes[1]]), _runs(others[: sizes[2]]))


def _runs(rows: Int64Matrix) -> Runs:
    starts, ends, letters = rows.T
    return Runs(starts - np.concatenate([[0], ends[:-1]])[: len(starts)], ends - starts, letters.copy())


@kernel
def _split(letters: Bytes, codes: Bytes, lower: Int64Matrix, others: Int64Matrix, sizes: Int64s) -> bool:
    """A run is a row of its start, its end and its letter."""
    at = count = lowers = runs = 0
    while at < len(letters):
        first, letter = at, load(letters, at)
        kind, is_lower = load(_PLAIN, letter), _LOWER_A <= letter <= _LOWER_Z
        if kind < 2:
            while at < len(letters) and load(_PLAIN, load(letters, at)) == kind:
                store(codes, count, load(CODES, load(letters, at)))
                at, count = at + 1, count + 1
        else:
            while at < len(letters) and load(letters, at) == letter:
                at += 1
            if runs == len(others):
                return False
            others[runs, 0], others[runs, 1], others[runs, 2] = first, at, letter - _CASE_BIT * is_lower
            runs += 1
        if is_lower:
            if lowers == 0 or lower[lowers - 1, 1] != first:
                lower[lowers, 0], lower[lowers, 2] = first, 0
                lowers += 1
            lower[lowers - 1, 1] = at
    sizes[0], sizes[1], sizes[2] = count, lowers, runs
    return True


def bases_only(letters: Bytes) -> Bytes:
    codes = translate(letters, CODES)
    return codes if codes.max(initial=0) < PAD else codes[codes < PAD]


def join_letters(codes: Bytes, size: int, lower: Runs, others: Runs) -> Bytes:
    """Undo `split`."""
    starts = others.starts(size)
    if len(codes) + others.lengths.sum() != size:
        raise DamagedArchiveError("the bases and the other letters do not add up to the segments", "structure")
    letters = bases = translate(codes, LETTERS)
    if len(starts):
        letters, lengths = np.empty(size, np.uint8), np.append(others.gaps, len(codes) - others.gaps.sum())
        copy_ranges(letters, np.append(0, starts + others.lengths), bases, lengths.cumsum() - lengths, lengths)
        paint(letters, starts, others.lengths, others.letters, 0)
    paint(letters, lower.starts(size), lower.lengths, np.full(len(lower.gaps), _CASE_BIT), 255)
    return letters


@kernel
def paint(letters: Bytes, starts: Int64s, lengths: Int64s, bits: Int64s, kept: int) -> None:
    """Keep the bits `kept` of the letters in each run, and add its own. The runs must lie within the letters."""
    for run in range(len(starts)):
        added = load(bits, run)
        for at in range(load(starts, run), load(starts, run) + load(lengths, run)):
            store(letters, at, load(letters, at) & kept | added)
