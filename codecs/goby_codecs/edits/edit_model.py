"""Codes the edits of stretches. Before each base of the text, one decision says whether an edit comes first.

Its context is where the base lies in a homopolymer, since that is where instruments slip, and how long ago the last
edit was, since errors come in bursts and some reads have more than others.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.edits.aligner import (
    CODE_BITS,
    CODE_MASK,
    DELETION,
    END_EDIT,
    FIRST_EDIT,
    READ_END,
    READ_START,
    REVERSE,
    SUBSTITUTION,
    TEXT_END,
    TEXT_START,
    Alignment,
)
from goby_codecs.entropy.arithmetic import PROBABILITY_BITS, Coder, code_bit, decoder, encode
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, load, store
from goby_py.kernels.jit import helper, kernel

MOST_SPACING = 1 << 16

# A counter is the probability of a one, in 32 bits, above its number of updates.
_COUNT_BITS = 24
_MOST_COUNT = (1 << _COUNT_BITS) - 1
_ONE = 1 << 32
_PRIOR_EDITS = 2

_RUNS = 12
_SHAPES = 4 * _RUNS
_AGES = 8
_OLDEST = (1 << 2 * _AGES - 3) - 1
_NONE, _INSERTED, _DELETED, _SUBSTITUTED = range(4)
_KIND_NODES = 8
_KIND_CONTEXTS = 4 * 3 * 2 * 16


class _Model(NamedTuple):
    flags: Int64s
    kinds: Int64s


def _new_model(spacing: int) -> _Model:
    """`spacing` is the bases per edit that every context expects at first."""
    flags = np.full(_SHAPES * _AGES, _ONE // spacing << _COUNT_BITS | _PRIOR_EDITS * spacing, np.int64)
    return _Model(flags, np.full(_KIND_CONTEXTS * _KIND_NODES, _ONE // 2 << _COUNT_BITS | 2, np.int64))


def write_edits(sink: Sink, alignment: Alignment, expected: Bytes) -> None:
    """`expected` has the text's codes under the stretches, end to end."""
    edits = len(alignment.edits)
    spacing = min(max(len(expected) // (edits + 1), 2), MOST_SPACING)
    sink.number(spacing)
    nowhere = np.zeros(0, np.uint8)
    data, _ = encode(lambda coder: _code(coder, _new_model(spacing), alignment, expected, nowhere), 3 * edits + 1024)
    sink.blob(data)


def read_edits(cursor: Cursor, stretches: Int64Matrix, expected: Bytes, codes: Bytes) -> None:
    """Fill the stretches in `codes`. They must lie within it, and `expected` must have their bases."""
    spacing = cursor.number(MOST_SPACING, "a spacing of edits")
    if spacing < 2:
        raise DamagedArchiveError(f"expected a spacing of edits from 2, found {spacing}", "range")
    alignment = Alignment(stretches, np.zeros(0, np.int64))
    if not _code(decoder(cursor.blob()), _new_model(spacing), alignment, expected, codes):
        raise DamagedArchiveError("the edits do not turn a stretch into its part of the read", "structure")


@helper
def _decide(coder: Coder, counters: Int64s, slot: int, bit: int) -> int:
    counter = load(counters, slot)
    probability, count = counter >> _COUNT_BITS, counter & _MOST_COUNT
    bit = code_bit(coder, max(probability >> 32 - PROBABILITY_BITS, 1), bit)
    probability += bit * (_ONE - 1) - probability >> bit_length(count)
    store(counters, slot, probability << _COUNT_BITS | min(count + 1, _MOST_COUNT))
    return bit


@helper
def _code_edit(coder: Coder, kinds: Int64s, first: int, code: int) -> tuple[int, int]:
    """Return the kind of edit, and its base."""
    kind, base = _INSERTED, 0
    if not _decide(coder, kinds, first, int(code < SUBSTITUTION)):
        kind = _DELETED if _decide(coder, kinds, first + 1, int(code == DELETION)) else _SUBSTITUTED
    if kind != _DELETED:
        node = 1
        for shift in range(1, -1, -1):
            node = 2 * node + _decide(coder, kinds, first + (1 if kind == _INSERTED else 4) + node, code >> shift & 1)
        base = node & 3
    return kind, base


@kernel
def _code(coder: Coder, model: _Model, alignment: Alignment, expected: Bytes, codes: Bytes) -> bool:
    """Return whether each stretch's edits used up its text."""
    stretches, at = alignment.stretches, 0
    for row in range(len(stretches)):
        shift, is_reverse = stretches[row, TEXT_START] - at, stretches[row, REVERSE]
        end, left = stretches[row, TEXT_END] - shift, stretches[row, READ_END] - stretches[row, READ_START]
        to = stretches[row, READ_END] - 1 if is_reverse else stretches[row, READ_START]
        edit, end_edit = stretches[row, FIRST_EDIT], stretches[row, END_EDIT]
        due = (load(alignment.edits, edit) >> CODE_BITS) - shift if edit < end_edit else -1
        previous, run, age, last = 0, 0, _OLDEST, _NONE
        while left:
            own = load(expected, at) if at < end else 0
            following = load(expected, at + 1) if at + 1 < end else 0
            starts_run, ends_run = int(own != previous), int(own != following)
            shape = ((2 * starts_run + ends_run) * _RUNS + run) * _AGES + (bit_length(age) + 1 >> 1)
            kind, base = _NONE, own
            if _decide(coder, model.flags, shape, int(at == due)):
                context = (((last * 3 + min(run >> 1, 2)) * 2 + ends_run) * 4 + previous) * 4 + own
                code = 0 if coder.decoding else load(alignment.edits, edit) & CODE_MASK
                kind, base = _code_edit(coder, model.kinds, context * _KIND_NODES, code)
                edit, age = edit + 1, -1
                due = (load(alignment.edits, edit) >> CODE_BITS) - shift if edit < end_edit else -1
            if kind != _INSERTED:
                if at == end:
                    return False
                at, previous, run = at + 1, own, min((run & starts_run - 1) + 1, _RUNS - 1)
            if kind != _DELETED:
                if coder.decoding:
                    store(codes, to, base ^ 3 * is_reverse)
                to, left = to + 1 - 2 * is_reverse, left - 1
            age, last = min(age + 1, _OLDEST), kind
        if at != end:
            return False
    return True
