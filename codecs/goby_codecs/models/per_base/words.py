"""Strings of 16-bit values, coded as a byte each. Flow signals are first reduced by what the homopolymers predict."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import ByteModel, NumberModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.general import Zstd
from goby_codecs.models.per_base.clues import Clues, Track
from goby_codecs.models.sources import PER_BASE, Sources, WithTexts
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, UInt16s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper, kernel

ESCAPE = 255
FIRST_LOCAL_ID = 16
"""Above those that a guided model takes."""
LATEST_START = 255
_CENTRE = 128
_LONGEST_RUN = 254
_FLOWS_COMPARED = 48
_NANOSECONDS_PER_FLOW = 4


class _Flowed(NamedTuple):
    """By flow."""

    runs: Bytes
    """One more than the bases that it took, or zero outside the read."""
    qualities: Bytes
    """That of the last base so far."""
    letters: Bytes


class Flows(NamedTuple):
    order: bytes = b""
    """The base of each flow, repeated without end. Empty if the values are not flow signals."""
    unit: int = 0
    """The signal of one base."""
    switch: int = 0
    bases: Track = Track()
    qualities: Track = Track()

    def write(self, sink: Sink) -> None:
        sink.blob(self.order)
        if self.order:
            sink.number(self.unit)
            sink.number(self.switch)
            self.bases.write(sink)
            self.qualities.write(sink)

    @classmethod
    def read(cls, cursor: Cursor) -> "Flows":
        if not (order := bytes(cursor.blob())):
            return cls()
        return cls(order, cursor.number(0xFFFF, "a unit"), cursor.number(), Track.read(cursor), Track.read(cursor))

    def reads(self, sources: Sources) -> Texts:
        return self.bases.turned(sources.texts(self.bases.operand), self.switch, sources)

    def starts(self, words: UInt16s, bounds: Int64s, sources: Sources) -> Int64s:
        """Return the flow at which each read fits its signals best."""
        starts = np.zeros(sources.rows, np.int64)
        if self.order:
            _find_starts(words, bounds, self.reads(sources), np.frombuffer(self.order, np.uint8), self.unit, starts)
        return starts

    def predict(self, bounds: Int64s, starts: Int64s, sources: Sources) -> tuple[UInt16s, Sources]:
        """Return the value that a byte of zero stands for, and the sources of the bytes."""
        if not self.order:
            return np.zeros(bounds[-1], np.uint16), sources
        reads, flowed = self.reads(sources), _Flowed(*np.zeros((3, bounds[-1]), np.uint8))
        track = self.qualities if self.qualities.operand else self.bases
        qualities = Clues(reads.bounds, sources, self.switch).track(track).data
        _flow(reads, qualities, np.frombuffer(self.order, np.uint8), starts, bounds, flowed)
        floors = np.append(0, self.unit * np.arange(255) - _CENTRE).astype(np.uint16)
        return floors[flowed.runs], WithTexts(sources, [Texts(bounds, part) for part in flowed], FIRST_LOCAL_ID)


@helper
def _run_end(reads: Texts, at: int, end: int, letter: int) -> int:
    while at < end and load(reads.data, at) == letter:
        at += 1
    return at


@kernel
def _find_starts(words: UInt16s, bounds: Int64s, reads: Texts, order: Bytes, unit: int, starts: Int64s) -> None:
    for row in range(len(starts)):
        first, count = load(bounds, row), load(bounds, row + 1) - load(bounds, row)
        least, end = _FLOWS_COMPARED * unit, load(reads.bounds, row + 1)
        # Reads of one run start within a few flows of one another, so the last row's start sets a tight bound.
        for turn in range(LATEST_START + 2):
            start = turn - 1 if turn else load(starts, max(row - 1, 0))
            at, error, phase = load(reads.bounds, row), 0, start % len(order)
            if at == end or start + _FLOWS_COMPARED > count or load(order, phase) != load(reads.data, at):
                continue
            for flow in range(start, start + _FLOWS_COMPARED):
                after = _run_end(reads, at, end, load(order, phase))
                error += abs((load(words, first + flow) ^ 0x8000) - 0x8000 - unit * (after - at))
                at, phase = after, phase + 1 if phase + 1 < len(order) else 0
                if error >= least or at == end:
                    break
            if error < least:
                least, starts[row] = error, start
                if 6 * error < _FLOWS_COMPARED * unit:
                    break


@kernel
def _flow(reads: Texts, qualities: Bytes, order: Bytes, starts: Int64s, bounds: Int64s, flowed: _Flowed) -> None:
    for row in range(len(starts)):
        first, start, end = load(bounds, row), load(reads.bounds, row), load(reads.bounds, row + 1)
        at, phase = start, 0
        for flow in range(first, load(bounds, row + 1)):
            letter, phase = load(order, phase), phase + 1 if phase + 1 < len(order) else 0
            store(flowed.letters, flow, letter)
            if at < end and flow - first >= load(starts, row):
                after = _run_end(reads, at, end, letter)
                store(flowed.runs, flow, min(after - at, _LONGEST_RUN) + 1)
                store(flowed.qualities, flow, load(qualities, max(after - 1, start)))
                at = after


class Reduced(NamedTuple):
    starts: Int64s
    texts: Texts
    sources: Sources
    escaped: Int64s

    @classmethod
    def of(cls, texts: Texts, sources: Sources, flows: Flows) -> "Reduced":
        words, bounds = words_of(texts), texts.bounds >> 1
        starts = flows.starts(words, bounds, sources)
        floors, known = flows.predict(bounds, starts, sources)
        rests = words - floors
        data = np.minimum(rests, ESCAPE).astype(np.uint8)
        return cls(starts, Texts(bounds, data), known, rests[data == ESCAPE].view(np.int16).astype(np.int64))


def words_of(texts: Texts) -> UInt16s:
    return np.require(texts.data.view("<u2"), np.uint16, "A")


@dataclass(frozen=True)
class Words(ByteModel, id=37):
    flows: Flows
    inner: ByteModel
    escaped: NumberModel
    features: ClassVar = PER_BASE

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        sink.number(is_even := int(not (texts.bounds & 1).any()))
        if not is_even:
            write_bytes(sink, Zstd(9), texts, sources)
            return
        reduced = Reduced.of(texts, sources, self.flows)
        self.flows.write(sink)
        write_numbers(sink, Adaptive(), reduced.starts, sources)
        write_bytes(sink, self.inner, reduced.texts, reduced.sources)
        write_numbers(sink, self.escaped, reduced.escaped)
        sink.work += _NANOSECONDS_PER_FLOW * len(reduced.texts.data) * bool(self.flows.order)

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        if not cursor.number(1, "a flag"):
            return read_bytes(cursor, bounds, sources)
        if (bounds & 1).any():
            raise DamagedArchiveError("a string of 16-bit values has an odd number of bytes", "coded-data")
        flows, bounds = Flows.read(cursor), bounds >> 1
        starts = check_range(read_numbers(cursor, sources), LATEST_START, "a first flow")
        floors, known = flows.predict(bounds, starts, sources)
        rests = read_bytes(cursor, bounds, known).astype(np.uint16)
        escapes = np.flatnonzero(rests == ESCAPE)
        rests[escapes] = read_numbers(cursor, Sources(len(escapes))).astype(np.uint16)
        return (rests + floors).astype("<u2", copy=False).view(np.uint8)
