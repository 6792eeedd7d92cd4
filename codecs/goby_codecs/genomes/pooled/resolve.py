"""Works out stretches of a chunk's text, and of the texts that it copies from only what those stretches take.

It goes back through the chunks to find which part of each row is needed, and gives each such part room in one
array. Then it goes forward and fills them. A symbol is a letter, or else a base with LOWER_CASE perhaps added.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import CODES, translate
from goby_codecs.genomes.pooled.packed import count_up_to
from goby_codecs.genomes.pooled.script import (
    FIRST_NEED,
    ITSELF,
    LITERALS,
    LOWER,
    POSITION,
    POSITION_BITS,
    UPPER,
    Script,
)
from goby_codecs.genomes.pooled.sources import Source, SourceCache
from goby_py.columns.strings import gather
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, offsets_of
from goby_py.kernels.intrinsics import copy_items, load, read64, store, swap_bytes, write32, write64
from goby_py.kernels.jit import helper, kernel
from goby_py.plugins.codec import Context, Earlier
from goby_py.sequences.reference import NeededSequences

LOWER_CASE = 4
SYMBOLS = CODES & np.uint8(3)
"""By letter: its base, or 0 if it is none."""

_EACH_BYTE = 0x0101010101010101


class _Parts(NamedTuple):
    """The needed part of each row that has one, in order."""

    rows: Int64s
    starts: Int64s
    lengths: Int64s
    places: Int64s
    """The lowest that it reads, whichever its strand."""
    homes: Int64s
    """Where it goes in the array."""
    origins: Int64s
    """Where what it reads is, in the array or in the literals."""


class _Request(NamedTuple):
    starts: Int64s
    lengths: Int64s
    answers: Int64s
    rows: Int64s
    """Of `answers`: those that are to say where the stretches are in the array."""


def resolve(source: Source, starts: Int64s, lengths: Int64s, context: Context) -> Bytes:
    """Return the symbols of the stretches, end to end."""
    starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    if not len(starts):
        return np.zeros(0, np.uint8)
    plan, answers = _Plan(context, source.has_letters), np.empty(len(starts), np.int64)
    plan.add(source, [_Request(starts, lengths, answers, np.arange(len(starts)))])
    symbols = plan.fill()
    return symbols[answers[0] : answers[0] + lengths[0]] if len(starts) == 1 else gather(symbols, answers, lengths).data


def _outside() -> DamagedArchiveError:
    return DamagedArchiveError("a copy lies outside its source", "structure")


class _Plan:
    def __init__(self, context: Context, has_letters: bool) -> None:
        self._reference, self._cache, self._has_letters = context.reference, SourceCache.of(context), has_letters
        self._entries = list(context.reference.listed.values())
        self._size = 0
        self._steps: list[tuple[Source, _Parts]] = []
        self._due: dict[int, tuple[Earlier, list[_Request]]] = {}
        self._from_reference: list[tuple[int, int, Int64s, Int64s]] = []

    def add(self, source: Source, requests: list[_Request]) -> None:
        """The latest chunk goes first, so each is planned once, when all that is asked of it is known."""
        self._plan(source, requests)
        while self._due:
            earlier, requests = self._due.pop(max(self._due))
            self._plan(self._cache.get(earlier), requests)

    def _plan(self, source: Source, requests: list[_Request]) -> None:
        if source.has_letters != self._has_letters:
            raise DamagedArchiveError("bases and letters are copied from each other", "structure")
        script, rows = source.script, len(source.script.places)
        starts, lengths = (np.concatenate([request[part] for request in requests]) for part in (0, 1))
        room = _Parts(*np.empty((len(_Parts._fields), rows), np.int64))
        answers = np.empty(len(starts), np.int64)
        count = _find_parts(
            script, starts, lengths, np.zeros((2, rows), np.int64).reshape(-1), room, self._size, answers
        )
        if count < 0:
            raise _outside()
        parts, at = _Parts(*(part[:count].copy() for part in room)), 0
        for request in requests:
            request.answers[request.rows], at = answers[at : at + len(request.rows)], at + len(request.rows)
        self._size = int(parts.homes[-1] + parts.lengths[-1])
        self._steps.append((source, parts))
        numbers = parts.places >> POSITION_BITS
        order = np.argsort(numbers, kind="stable")
        numbers, starts, lengths = numbers[order], parts.places[order] & POSITION, parts.lengths[order]
        edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), count]
        for first, end, number in zip(edges, edges[1:], numbers[edges[:-1]].tolist(), strict=False):
            self._ask(source, number, _Request(starts[first:end], lengths[first:end], parts.origins, order[first:end]))

    def _ask(self, source: Source, number: int, request: _Request) -> None:
        need, entry = number - FIRST_NEED, number - FIRST_NEED - len(source.needs)
        if number == LITERALS:
            source.literals.decode(request.starts, request.lengths)
        elif 0 <= need < len(source.needs):
            self._due.setdefault(source.needs[need].offset, (source.needs[need], []))[1].append(request)
        elif number != ITSELF:
            is_listed = entry < len(self._entries) and not self._has_letters
            if not is_listed or (request.starts + request.lengths).max() > self._entries[entry].length:
                raise _outside()
            offsets = self._size + offsets_of(request.lengths)
            self._from_reference.append((self._entries[entry].index, self._size, request.starts, request.lengths))
            request.answers[request.rows], self._size = offsets[:-1], int(offsets[-1])

    def fill(self) -> Bytes:
        symbols = np.empty(self._size, np.uint8)
        for index, home, starts, lengths in self._from_reference:
            _read_reference(self._reference, index, starts, lengths, symbols[home : home + int(lengths.sum())])
        for source, parts in reversed(self._steps):
            _fill(source.script, source.literals.data, self._has_letters, parts, symbols)
        return symbols


def _read_reference(reference: NeededSequences, index: int, starts: Int64s, lengths: Int64s, out: Bytes) -> None:
    reference.copy(out, offsets_of(lengths)[:-1], np.full(len(starts), index), starts, lengths)
    translate(out, SYMBOLS, out)


@helper
def _mark(script: Script, hulls: Int64s, start: int, end: int) -> None:
    """`hulls` has the start and the end of each row's needed part, or two zeros."""
    row = count_up_to(script.starts, start) - 1
    while load(script.starts, row) < end:
        first = max(start, load(script.starts, row))
        store(hulls, 2 * row, min(first, load(hulls, 2 * row)) if load(hulls, 2 * row + 1) else first)
        store(hulls, 2 * row + 1, max(min(end, load(script.starts, row + 1)), load(hulls, 2 * row + 1)))
        row += 1


@helper
def _lowest_place(script: Script, row: int, start: int, end: int) -> int:
    diagonal = load(script.places, row) - load(script.starts, row)
    return start + diagonal if load(script.places, row) >= 0 else -end - diagonal


@helper
def _home(script: Script, hulls: Int64s, position: int) -> int:
    """By now each row's first number is the distance from its needed part to that part's home."""
    return position + load(hulls, 2 * (count_up_to(script.starts, position) - 1))


@kernel
def _find_parts(
    script: Script, starts: Int64s, lengths: Int64s, hulls: Int64s, parts: _Parts, home: int, answers: Int64s
) -> int:
    """Return the number of parts, or -1 if a stretch is outside the text or a row copies what is not before it.

    A stretch that spans several rows takes the end of one and the start of the next, so it is whole in the array.
    """
    rows, count = len(script.places), 0
    for request in range(len(starts)):
        start, end = load(starts, request), load(starts, request) + load(lengths, request)
        if not 0 <= start < end <= load(script.starts, rows):
            return -1
        _mark(script, hulls, start, end)
    for row in range(rows - 1, -1, -1):
        start, end, place = load(hulls, 2 * row), load(hulls, 2 * row + 1), load(script.places, row)
        if end:
            lowest, number = _lowest_place(script, row, start, end), (place ^ place >> 63) >> POSITION_BITS
            position = lowest & POSITION
            if lowest >> POSITION_BITS != number:
                return -1
            if number == ITSELF:
                if position + end - start > load(script.starts, row):
                    return -1
                _mark(script, hulls, position, position + end - start)
    for row in range(rows):
        start, end = load(hulls, 2 * row), load(hulls, 2 * row + 1)
        if end:
            lowest = _lowest_place(script, row, start, end)
            parts.rows[count], parts.starts[count], parts.lengths[count] = row, start, end - start
            parts.places[count], parts.homes[count] = lowest, home
            is_own = lowest >> POSITION_BITS == ITSELF
            store(parts.origins, count, _home(script, hulls, lowest & POSITION) if is_own else lowest)
            store(hulls, 2 * row, home - start)
            home, count = home + end - start, count + 1
    for request in range(len(starts)):
        store(answers, request, _home(script, hulls, load(starts, request)))
    return count


@helper
def _unpack(packed: Bytes, start: int, length: int, symbols: Bytes, home: int) -> None:
    done = 0
    while done < length:
        at = start + done
        byte = load(packed, at >> 2)
        if at & 3 == 0 and done + 4 <= length:
            write32(symbols, home + done, (byte | byte << 6 | byte << 12 | byte << 18) & 0x03030303)
            done += 4
        else:
            store(symbols, home + done, byte >> 2 * (at & 3) & 3)
            done += 1


@helper
def _copy_reversed(symbols: Bytes, origin: int, length: int, home: int) -> None:
    for done in range(0, length & -8, 8):
        write64(symbols, home + done, swap_bytes(read64(symbols, origin + length - done - 8)) ^ 3 * _EACH_BYTE)
    for done in range(length & -8, length):
        store(symbols, home + done, load(symbols, origin + length - done - 1) ^ 3)


@helper
def _set_case(script: Script, start: int, end: int, symbols: Bytes, distance: int) -> None:
    stretch = count_up_to(script.case_ends, start)
    while start < end:
        is_listed = stretch < len(script.cases)
        case = load(script.cases, stretch) if is_listed else UPPER
        stop = min(load(script.case_ends, stretch), end) if is_listed else end
        if case in (UPPER, LOWER):
            whole = start + distance + (stop - start & -8)
            for at in range(start + distance, whole, 8):
                write64(symbols, at, read64(symbols, at) & 3 * _EACH_BYTE | LOWER_CASE * case * _EACH_BYTE)
            for at in range(whole, stop + distance):
                store(symbols, at, load(symbols, at) & 3 | LOWER_CASE * case)
        start, stretch = stop, stretch + 1


@kernel
def _fill(script: Script, literals: Bytes, has_letters: bool, parts: _Parts, symbols: Bytes) -> None:
    for part in range(len(parts.rows)):
        row, start, length = load(parts.rows, part), load(parts.starts, part), load(parts.lengths, part)
        home, origin, place = load(parts.homes, part), load(parts.origins, part), load(script.places, row)
        if place < 0:
            _copy_reversed(symbols, origin, length, home)
        elif place >> POSITION_BITS != LITERALS:
            copy_items(symbols, home, symbols, origin, length)
        elif has_letters:
            copy_items(symbols, home, literals, origin, length)
        else:
            _unpack(literals, origin, length, symbols, home)
        first = load(script.edit_starts, row) + start - load(script.starts, row)
        for done in range(min(load(script.edit_starts, row + 1) - first, length)):
            store(symbols, home + done, load(symbols, home + done) ^ load(script.edits, first + done))
        if not has_letters:
            _set_case(script, start, start + length, symbols, home - start)
