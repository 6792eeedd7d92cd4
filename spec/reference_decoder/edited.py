"""long-reads.md: reads as stretches of a text, and their edits."""

from collections import defaultdict
from collections.abc import Sequence

from bases import Runs, decode_block, make_letters
from basics import MOST_BYTES, Cursor, Numbers, bits, i64, require, spans, within
from entropy import RangeCoder
from recipes import BYTE_MODELS, joined_bytes, model, numbers
from sources import Sources

NONE, INSERTED, DELETED, SUBSTITUTED = range(4)
OLDEST = 8191


class Edits:
    def __init__(self, spacing: int, data: bytes) -> None:
        self.coder = RangeCoder(data)
        self.flags: dict[object, Numbers] = defaultdict(lambda: [2**32 // spacing, 2 * spacing])
        self.kinds: dict[object, list[Numbers]] = defaultdict(lambda: [[2**31, 2] for _ in range(8)])

    def decide(self, counter: Numbers) -> int:
        probability, count = counter
        bit = self.coder.decide(max(probability >> 16, 1))
        counter[:] = probability + (bit * (2**32 - 1) - probability >> bits(count)), min(count + 1, 2**24 - 1)
        return bit

    def edit(self, nodes: list[Numbers]) -> tuple[int, int]:
        """Return its kind and its base."""
        if self.decide(nodes[0]):
            kind, first = INSERTED, 2
        elif self.decide(nodes[1]):
            return DELETED, 0
        else:
            kind, first = SUBSTITUTED, 5
        high = self.decide(nodes[first])
        return kind, 2 * high + self.decide(nodes[first + 1 + high])

    def stretch(self, expected: bytes, length: int) -> bytes:
        at, previous, run, age, last, out = 0, 0, 0, OLDEST, NONE, bytearray()
        while len(out) < length:
            own, following = expected[at : at + 2].ljust(2, b"\0")
            starts, ends, kind, base = own != previous, own != following, NONE, own
            if self.decide(self.flags[starts, ends, run, bits(age) + 1 >> 1]):
                (kind, base), age = self.edit(self.kinds[last, min(run >> 1, 2), ends, previous, own]), -1
            if kind != INSERTED:
                require(at < len(expected), "structure", "the edits go past their stretch")
                at, previous, run = at + 1, own, 1 if starts else min(run + 1, 11)
            if kind != DELETED:
                out.append(base)
            age, last = min(age + 1, OLDEST), kind
        require(at == len(expected), "structure", "the edits stop short of their stretch")
        return bytes(out)


def read_edited(cursor: Cursor, lengths: Numbers, text: bytes) -> bytes:
    if not cursor.number(1):
        return joined_bytes(cursor, lengths, Sources(len(lengths)))

    def columns(count: int, rows: int) -> list[Numbers]:
        return [numbers(cursor, Sources(rows)) for _ in range(count)]

    size = sum(lengths)
    gaps, runs = columns(2, cursor.number(size))
    lower, others = Runs(gaps, runs, []), Runs(*columns(3, cursor.number(size)))
    skipped = {at for run in others.places(size) for at in run}
    reads = spans([sum(at not in skipped for at in read) for read in spans(lengths)])
    total = size - len(skipped)
    counts = within(numbers(cursor, Sources(len(reads))), 2**25)
    gaps, rests, strands, positions, drifts = columns(5, *within([sum(counts)], min(total, 2**25)))
    for values, most in ((gaps, total), (rests, total), (strands, 1), (positions, 2**40)):
        within(values, most)
    stretches = []
    for read, own in zip(reads, spans(counts), strict=True):
        end = read.start
        for row in own:
            start, end = end + gaps[row], read.stop - rests[row]
            require(start < end, "structure", "a stretch has no bases of its read")
            stretches.append(range(start, end))
    sizes = within([i64(len(own) + drift) for own, drift in zip(stretches, drifts, strict=True)], MOST_BYTES)
    within([sum(sizes)], MOST_BYTES)
    spacing = cursor.number(2**16)
    require(spacing >= 2, "range", "the spacing of edits is below 2")
    edits = Edits(spacing, cursor.blob())
    rest, bases = Cursor(decode_block(cursor.blob(), total - sum(map(len, stretches)))), bytearray()
    for own, strand, position, length in zip(stretches, strands, positions, sizes, strict=True):
        require(position + length <= len(text), "structure", "a stretch lies outside the text")
        out = edits.stretch(text[position : position + length], len(own))
        bases += rest.take(own.start - len(bases)) + (bytes(base ^ 3 for base in reversed(out)) if strand else out)
    return make_letters(bytes(bases + rest.take(total - len(bases))), size, lower, others)


def long_consensus(shared: Sequence[bytes]) -> bytes:
    text = b""
    for cursor in (Cursor(payload[1:]) for payload in shared if payload[:1] == b"\6"):
        count = cursor.number(2**26)
        text += decode_block(cursor.blob(), count)
        cursor.finish()
    return text


@model(BYTE_MODELS, 48)
def edited(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    return read_edited(cursor, lengths, long_consensus(sources.shared))
