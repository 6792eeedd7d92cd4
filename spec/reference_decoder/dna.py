"""dna.md: the read and genome domains."""

from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

from bases import TO_LETTERS, Runs, decode_block, make_letters, make_text
from basics import COMPLEMENT, LETTERS, MOST_BYTES, Cursor, Numbers, Strings, cut, i64, require, within
from chunk_streams import CHUNK, COUNTS, NUMBERS, RECORDS, STRINGS, ChunkStreams, Stream
from geco import PAD, base_at

# The streams of the genome domain.
LENGTHS = 33
LOWER_RUNS = 34
LOWER_GAPS = 35
LOWER_LENGTHS = 36
OTHER_RUNS = 37
OTHER_LETTERS = 38
OTHER_GAPS = 39
OTHER_LENGTHS = 40
MATCHES = 41
GAPS = 42
SLOTS = 43
SHIFTS = 44
MATCH_LENGTHS = 45
NEW_PLACES = 46
SUBSTITUTES = 47
LITERALS = 48
NEW_DIAGONALS = 49
BRIDGED = 50
REPLACED = 51


class ReadIds(NamedTuple):
    """The streams of the read domain, for the first read or for its mate."""

    lengths: int
    placed: int
    strands: int
    positions: int
    substitutions: int
    gaps: int
    replaced: int
    substitutes: int
    hard: int
    hard_lengths: int
    hard_bases: int
    states: int


FIRST_READ = ReadIds(
    lengths=33,
    placed=34,
    strands=35,
    positions=36,
    substitutions=37,
    gaps=38,
    replaced=39,
    substitutes=40,
    hard=41,
    hard_lengths=42,
    hard_bases=43,
    states=44,
)
MATE = ReadIds(
    lengths=49,
    placed=50,
    strands=51,
    positions=52,
    substitutions=53,
    gaps=54,
    replaced=55,
    substitutes=56,
    hard=57,
    hard_lengths=58,
    hard_bases=59,
    states=60,
)


def substituted(gaps: Numbers, length: int) -> Numbers:
    """Return the places of one read's substitutions."""
    places = [total - 1 for total in accumulate(gap + 1 for gap in within(gaps, MOST_BYTES))]
    require(all(place < length for place in places), "structure", "a substitution is past the end of its read")
    return places


def overwritten(string: bytes, places: Numbers, letters: bytes) -> bytes:
    out = bytearray(string)
    for place, letter in zip(places, letters, strict=True):
        out[place] = letter
    return bytes(out)


def letters_of(codes: Numbers) -> bytes:
    return bytes(within(codes, 255)).translate(LETTERS)


class ReadStreams(ChunkStreams):
    def add_streams(self) -> None:
        for ids, path in ((FIRST_READ, "bases"), (MATE, "mate.bases")):
            self.derive(self.items_of(path), partial(self.reads, ids, path))
            self.streams |= {
                ids.lengths: Stream(RECORDS),
                ids.placed: Stream(RECORDS, COUNTS),
                ids.strands: Stream(ids.placed),
                ids.positions: Stream(ids.placed),
                ids.substitutions: Stream(ids.placed, COUNTS),
                ids.gaps: Stream(ids.substitutions),
                ids.replaced: Stream(ids.substitutions, NUMBERS, partial(self.replaced, ids)),
                ids.substitutes: Stream(ids.substitutions),
                ids.hard: Stream(RECORDS, COUNTS, partial(self.is_hard, ids)),
                ids.hard_lengths: Stream(ids.hard, NUMBERS, partial(self.lengths, ids, ids.hard)),
                ids.hard_bases: Stream(ids.hard, STRINGS),
                ids.states: Stream(RECORDS, STRINGS, partial(self.states, ids)),
            }

    @cached_property
    def consensus(self) -> bytes:
        pieces = []
        for cursor in (Cursor(payload[1:]) for payload in self.dependencies.shared if payload[:1] == b"\1"):
            count = cursor.number(2**24)
            pieces.append(decode_block(cursor.blob(), count))
            cursor.finish()
        return b"".join(pieces).translate(TO_LETTERS)

    def is_hard(self, ids: ReadIds) -> Numbers:
        return [
            int(length > 0 and not placed) for length, placed in zip(self[ids.lengths], self[ids.placed], strict=True)
        ]

    def lengths(self, ids: ReadIds, table: int) -> Numbers:
        within(self[table], 1)
        return self.carry(within(self[ids.lengths], MOST_BYTES), RECORDS, table)

    def expected(self, ids: ReadIds) -> list[tuple[bytes, Numbers]]:
        """Return the consensus under each placed read, and the places of its substitutions."""
        starts, found = self[ids.positions], []
        if ids == MATE:
            origins = self.carry(self[FIRST_READ.positions], FIRST_READ.placed, MATE.placed)
            strands = self.carry(self[FIRST_READ.strands], FIRST_READ.placed, MATE.placed)
            partners = zip(origins, starts, strands, strict=True)
            starts = [i64(origin + position * (1 - 2 * strand)) for origin, position, strand in partners]
        gaps = self.children(ids.substitutions, self[ids.gaps])
        for start, length, strand, own in zip(
            starts, self.lengths(ids, ids.placed), self[ids.strands], gaps, strict=True
        ):
            require(0 <= start <= len(self.consensus) - length, "structure", "a read is outside the consensus")
            read = self.consensus[start : start + length]
            found.append((read.translate(COMPLEMENT)[::-1] if strand else read, substituted(own, length)))
        return found

    def replaced(self, ids: ReadIds) -> Numbers:
        return [LETTERS.index(read[place]) for read, places in self.expected(ids) for place in places]

    def by_record(self, ids: ReadIds, placed: Strings, hard: Strings) -> Strings:
        parts = self.carry(placed, ids.placed, RECORDS, b""), self.carry(hard, ids.hard, RECORDS, b"")
        return [one + other for one, other in zip(*parts, strict=True)]

    def states(self, ids: ReadIds) -> Strings:
        placed = [overwritten(bytes(len(read)), places, b"\1" * len(places)) for read, places in self.expected(ids)]
        return self.by_record(ids, placed, [b"\2" * length for length in self[ids.hard_lengths]])

    def reads(self, ids: ReadIds, path: str) -> Strings:
        require(
            list(map(len, self[ids.hard_bases])) == self[ids.hard_lengths],
            "structure",
            "a hard read has another length",
        )
        pairs = zip(self.expected(ids), self.children(ids.substitutions, self[ids.substitutes]), strict=True)
        placed = [overwritten(read, places, letters_of(codes)) for (read, places), codes in pairs]
        return self.present(path, self.by_record(ids, placed, self[ids.hard_bases]))


class GenomeStreams(ChunkStreams):
    def add_streams(self) -> None:
        self.derive(self.items_of("bases"), self.segments)
        self.streams |= {
            LENGTHS: Stream(self.counts_of("bases")),
            **dict.fromkeys((LOWER_RUNS, OTHER_RUNS, MATCHES), Stream(CHUNK, COUNTS)),
            **dict.fromkeys((LOWER_GAPS, LOWER_LENGTHS), Stream(LOWER_RUNS)),
            **dict.fromkeys((OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS), Stream(OTHER_RUNS)),
            **dict.fromkeys((GAPS, SLOTS, SHIFTS, MATCH_LENGTHS), Stream(MATCHES)),
            NEW_PLACES: Stream(NEW_DIAGONALS),
            SUBSTITUTES: Stream(BRIDGED),
            LITERALS: Stream(CHUNK, STRINGS),
            NEW_DIAGONALS: Stream(MATCHES, COUNTS, lambda: [int(slot == 16) for slot in within(self[SLOTS], 16)]),
            BRIDGED: Stream(MATCHES, COUNTS, self.bridges),
            REPLACED: Stream(BRIDGED, NUMBERS, lambda: [self.copied[at] for at in self.bridged]),
        }

    @cached_property
    def dictionary(self) -> bytes:
        earlier = [bases for bases in self.dependencies.base_chunks if bases is not None]
        require(
            len(earlier) == len(self.dependencies.base_chunks), "structure", "a chunk that is needed holds no genome"
        )
        return make_text(earlier or self.dependencies.references.values())

    @property
    def others(self) -> Runs:
        return Runs(self[OTHER_GAPS], self[OTHER_LENGTHS], self[OTHER_LETTERS])

    @property
    def size(self) -> int:
        return within([sum(within(self[LENGTHS], MOST_BYTES))], MOST_BYTES)[0]

    @cached_property
    def matches(self) -> list[range]:
        return Runs(self[GAPS], self[MATCH_LENGTHS], []).places(self.others.outside(self.size))

    def bridges(self) -> Numbers:
        matches = enumerate(zip(self[GAPS], self[SLOTS], self[SHIFTS], strict=True))
        return [gap if row and gap <= 8 and slot == shift == 0 else 0 for row, (gap, slot, shift) in matches]

    @property
    def bridged(self) -> Numbers:
        pairs = zip(self.matches, self[BRIDGED], strict=True)
        return [at for match, bridge in pairs for at in range(match.start - bridge, match.start)]

    @cached_property
    def copied(self) -> dict[int, int]:
        """The dictionary's base, for each base of a match or a bridge."""
        recent, places, copied = [0] * 16, iter(self[NEW_PLACES]), {}
        for match, slot, shift, bridge in zip(self.matches, self[SLOTS], self[SHIFTS], self[BRIDGED], strict=True):
            diagonal = i64(next(places) - match.start if slot == 16 else recent[slot] + shift)
            del recent[min(slot, 15)]
            recent.insert(0, diagonal)
            for at in range(match.start - bridge, match.stop):
                inside = -len(self.dictionary) <= diagonal + at < len(self.dictionary)
                copied[at] = base_at(self.dictionary, diagonal + at) if inside else PAD
                require(copied[at] < PAD, "structure", "a match is outside its sequence")
        return copied

    def segments(self) -> Strings:
        count, known = self.others.outside(self.size), dict(self.copied)
        for at, substitute in zip(self.bridged, within(self[SUBSTITUTES], 3), strict=True):
            known[at] ^= substitute
        literals = iter(decode_block(self[LITERALS][0], count - len(known), self.dictionary))
        bases = bytes(known[at] if at in known else next(literals) for at in range(count))
        lower = Runs(self[LOWER_GAPS], self[LOWER_LENGTHS], [])
        return cut(make_letters(bases, self.size, lower, self.others), self[LENGTHS])
