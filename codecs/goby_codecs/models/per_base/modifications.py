"""SAM's MM tag: lists of the bases that were examined for a modification, such as `C+m?,4,0,12;`.

Each number counts the bases of the list's letter that were skipped. Where the listed bases share a neighbour, as
in CpG, only those with that neighbour are counted, and a list that skips none takes no numbers at all.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.models.base import NumberModel, TextModel, read_numbers, read_texts, write_numbers, write_texts
from goby_codecs.models.per_base.clues import Track
from goby_codecs.models.sources import PER_BASE, Extended, Sources
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import interleave, take, write_digits
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bools, Bytes, Int32s, Int64s, counts_of, owners_of
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import helper, kernel

_COMMA, _END, _ZERO, _NINE = b",;09"
_MOST_BYTES = limits.CHUNK_BYTES
_LARGEST_SKIP = 999_999_999
# A list's rule is a sum of these. Its low byte is the neighbour, or zero if the skips stand as they are.
_BEFORE = 1 << 8
_WHOLE = 1 << 9
_LAST_RULE = (1 << 10) - 1


class Lists(NamedTuple):
    heads: Texts
    """By row: the text without the skips."""
    offsets: Int64s
    """By list: where its skips start."""
    skips: Int64s


class Listed(NamedTuple):
    """By list."""

    rows: Int64s
    letters: Bytes

    @classmethod
    def of(cls, heads: Texts) -> "Listed":
        ends = np.flatnonzero(heads.data == _END)
        if (heads.data[heads.bounds[1:][heads.lengths > 0] - 1] != _END).any():
            raise DamagedArchiveError("a list of modified bases has no end", "coded-data")
        return cls(np.searchsorted(heads.bounds, ends, "right") - 1, heads.data[np.append(0, ends + 1)[:-1]])


def parse(texts: Texts) -> tuple[Lists, Bools]:
    """Return the lists, and which rows are well formed. The others have no lists."""
    size, sound = len(texts.data), np.empty(texts.rows, np.bool_)
    heads = Texts(np.zeros(texts.rows + 1, np.int64), np.empty(size, np.uint8))
    lists = Lists(heads, np.zeros(np.count_nonzero(texts.data == _END) + 1, np.int64), np.empty(size // 2, np.int64))
    offsets = lists.offsets[: _parse(texts, lists, sound) + 1]
    return Lists(Texts(heads.bounds, heads.data[: heads.bounds[-1]]), offsets, lists.skips[: offsets[-1]]), sound


@kernel
def _parse(texts: Texts, lists: Lists, sound: Bools) -> int:
    count = 0
    for row in range(len(sound)):
        at, end, first = load(texts.bounds, row), load(texts.bounds, row + 1), count
        size, skips, good = load(lists.heads.bounds, row), load(lists.offsets, count), True
        while good and at < end:
            while at < end and load(texts.data, at) != _COMMA and load(texts.data, at) != _END:
                store(lists.heads.data, size, load(texts.data, at))
                at, size = at + 1, size + 1
            while good and at < end and load(texts.data, at) == _COMMA:
                at, start, skip = at + 1, at + 1, 0
                while at < end and _ZERO <= load(texts.data, at) <= _NINE:
                    at, skip = at + 1, 10 * skip + load(texts.data, at) - _ZERO
                good = 0 < at - start < 10 and (at - start == 1 or load(texts.data, start) != _ZERO)
                if good:
                    store(lists.skips, skips, skip)
                    skips += 1
            good = good and at < end and load(texts.data, at) == _END
            if good:
                store(lists.heads.data, size, _END)
                store(lists.offsets, count + 1, skips)
                at, size, count = at + 1, size + 1, count + 1
        sound[row], count = good, count if good else first
        store(lists.heads.bounds, row + 1, size if good else load(lists.heads.bounds, row))
    return count


@helper
def find_letter(reads: Texts, row: int, letter: int, places: Int32s) -> int:
    """List the places of a letter in a read, and return their number. `places` is longer than the read."""
    start, count = load(reads.bounds, row), 0
    for at in range(load(reads.bounds, row + 1) - start):
        store(places, count, at)
        count += load(reads.data, start + at) == letter
    return count


def room_for_places(reads: Texts) -> Int32s:
    return np.empty(reads.lengths.max(initial=0) + 1, np.int32)


@helper
def _neighbour(reads: Texts, row: int, place: int, rule: int) -> int:
    at = load(reads.bounds, row) + place + (-1 if rule & _BEFORE else 1)
    return load(reads.data, at) if load(reads.bounds, row) <= at < load(reads.bounds, row + 1) else 0


@kernel
def _recount(reads: Texts, listed: Listed, lists: Lists, places: Int32s, rules: Int64s, gaps: Int64s) -> None:
    """Choose each list's rule, and count its skips by it. `gaps` comes in holding the skips."""
    found = 0
    for item in range(len(rules)):
        row, letter = load(listed.rows, item), load(listed.letters, item)
        first, last = load(lists.offsets, item), load(lists.offsets, item + 1)
        if not item or row != load(listed.rows, item - 1) or letter != load(listed.letters, item - 1):
            found = find_letter(reads, row, letter, places)
        rules[item] = 0
        for side in (0, _BEFORE):
            if load(rules, item) or first == last or load(lists.skips, first) >= found:
                break
            wanted = _neighbour(reads, row, load(places, load(lists.skips, first)), side)
            at, skip, left, gap, missed = 0, first, load(lists.skips, first), 0, 0
            while wanted and at < found:
                fits = _neighbour(reads, row, load(places, at), side) == wanted
                if left:
                    gap, missed, left = gap + fits, missed + fits, left - 1
                elif fits:
                    store(gaps, skip, gap)
                    skip, gap = skip + 1, 0
                    left = load(lists.skips, skip) if skip < last else found
                else:
                    break
                at += 1
            if skip == last:
                rules[item] = wanted | side | _WHOLE * (missed == 0)
            else:
                copy_items(gaps, first, lists.skips, first, skip - first)


@kernel
def _spell(reads: Texts, listed: Listed, rules: Int64s, lists: Lists, places: Int32s, out: Texts) -> int:
    """Return the size, which may pass that of `out`; or -1 if a list has more bases than its read."""
    size = item = found = 0
    heads = lists.heads
    for row in range(len(heads.bounds) - 1):
        found_letter = -1
        for head in range(load(heads.bounds, row), load(heads.bounds, row + 1)):
            if load(heads.data, head) == _END:
                rule, skip, last = load(rules, item), load(lists.offsets, item), load(lists.offsets, item + 1)
                if rule & 255 and load(listed.letters, item) != found_letter:
                    found_letter = load(listed.letters, item)
                    found = find_letter(reads, row, found_letter, places)
                at = 0
                while skip < last or rule & _WHOLE:
                    start, number = at, load(lists.skips, skip) if skip < last else 0
                    if rule & 255:
                        while at < found and number >= 0:
                            number -= _neighbour(reads, row, load(places, at), rule) == rule & 255
                            at += 1
                        if number >= 0:
                            if skip < last:
                                return -1
                            break
                        number = at - start - 1
                    if size + 12 <= len(out.data):
                        store(out.data, size, _COMMA)
                        size = write_digits(out.data, size + 1, number, 1)
                    else:
                        size += 12
                    skip += 1
                item += 1
            if size < len(out.data):
                store(out.data, size, load(heads.data, head))
            size += 1
            if size > _MOST_BYTES:
                return size
        store(out.bounds, row + 1, size)
    return size


class Parts(NamedTuple):
    """What is stored of a column."""

    sound: Bools
    heads: Texts
    rules: Int64s
    counts: Int64s
    """Of the lists that are not whole."""
    gaps: Int64s
    letters: Int64s

    @classmethod
    def of(cls, texts: Texts, reads: Texts) -> "Parts":
        lists, sound = parse(texts)
        listed, gaps = Listed.of(lists.heads), lists.skips.copy()
        rules, counts = np.empty(len(listed.rows), np.int64), counts_of(lists.offsets)
        _recount(reads, listed, lists, room_for_places(reads), rules, gaps)
        partial = rules & _WHOLE == 0
        letters = listed.letters.astype(np.int64)
        return cls(sound, lists.heads, rules, counts[partial], gaps[partial.repeat(counts)], letters)


def list_sources(letters: Int64s, *more: Int64s) -> Sources:
    return Extended(Sources(len(letters)), [letters, *more], range(1 + len(more)))


def count_sources(letters: Int64s, rules: Int64s) -> Sources:
    return list_sources(letters, rules).subset(np.flatnonzero(rules & _WHOLE == 0))


def gap_sources(letters: Int64s, rules: Int64s, counts: Int64s) -> Sources:
    return count_sources(letters, rules).subset(owners_of(counts))


@dataclass(frozen=True)
class Modifications(TextModel, id=25):
    switch: int
    bases: Track
    sound: NumberModel
    heads: TextModel
    rules: NumberModel
    counts: NumberModel
    gaps: NumberModel
    rest: TextModel
    overhead: ClassVar = 100_000
    features: ClassVar = PER_BASE

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        reads = self.bases.turned(sources.texts(self.bases.operand), self.switch, sources)
        parts = Parts.of(texts, reads)
        others = np.flatnonzero(~parts.sound)
        sink.number(self.switch)
        self.bases.write(sink)
        write_texts(sink, self.heads, parts.heads, sources)
        write_numbers(sink, self.rules, parts.rules, list_sources(parts.letters))
        write_numbers(sink, self.counts, parts.counts, count_sources(parts.letters, parts.rules))
        write_numbers(sink, self.gaps, parts.gaps, gap_sources(parts.letters, parts.rules, parts.counts))
        write_numbers(sink, self.sound, parts.sound.astype(np.int64), sources)
        write_texts(sink, self.rest, take(texts, others), sources.subset(others))
        sink.work += len(reads.data) // 2

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        switch, bases = cursor.number(), Track.read(cursor)
        reads, heads = bases.turned(sources.texts(bases.operand), switch, sources), read_texts(cursor, sources)
        listed = Listed.of(heads)
        letters = listed.letters.astype(np.int64)
        rules = check_range(read_numbers(cursor, list_sources(letters)), _LAST_RULE, "a rule")
        if ((rules & 255 == 0) & (rules != 0)).any():
            raise DamagedArchiveError("a rule for modified bases has no neighbour", "coded-data")
        counts = np.zeros(len(rules), np.int64)
        counts[rules & _WHOLE == 0] = stored = read_numbers(cursor, count_sources(letters, rules))
        offsets = checked_offsets(counts, limits.COLUMN_ITEMS, "a count of items")
        gaps = check_range(read_numbers(cursor, gap_sources(letters, rules, stored)), _LARGEST_SKIP, "a skip")
        spelled = _spelled(Lists(heads, offsets, gaps), reads, listed, rules)
        sound = read_numbers(cursor, sources) != 0
        if sound.all():
            return spelled
        kept, others = np.flatnonzero(sound), np.flatnonzero(~sound)
        rest = read_texts(cursor, sources.subset(others))
        return interleave(sources.rows, [(kept, take(spelled, kept)), (others, rest)])


def _spelled(lists: Lists, reads: Texts, listed: Listed, rules: Int64s) -> Texts:
    room = len(lists.heads.data) + 4 * len(lists.skips) + len(reads.data) // 2
    while True:
        out = Texts(np.zeros(reads.rows + 1, np.int64), np.empty(room + 12, np.uint8))
        size = _spell(reads, listed, rules, lists, room_for_places(reads), out)
        if size < 0:
            raise DamagedArchiveError("a list of modified bases runs past the end of its read", "coded-data")
        if size <= room:
            return Texts(out.bounds, out.data[:size])
        room = limits.check(size, limits.CHUNK_BYTES, "the length of strings")
