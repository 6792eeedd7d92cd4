"""placed-reads.md: reads on a reference."""

from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

from bases import TO_LETTERS
from basics import LETTERS, MOST_BYTES, Cursor, Numbers, Strings, cut, i64, require, within
from chunk_streams import CHUNK, COUNTS, NUMBERS, RECORDS, STRINGS, ChunkStreams, Stream
from dna import letters_of, overwritten, substituted
from edited import read_edited

VARIANTS, VARIANT_GAPS, VARIANT_CHANGES, VARIANT_SHARES = range(97, 101)
TO_BASES = bytes(max(b"ACGT".find(letter), 0) for letter in range(256))


class Ids(NamedTuple):
    lengths: int
    placed: int
    beside: int
    alone: int
    strands: int
    positions: int
    fragments: int
    heads: int
    tails: int
    breaks: int
    insertions: int
    skips: int
    block_lengths: int
    covered: int
    shares: int
    carried: int
    substitutions: int
    gaps: int
    replaced: int
    substitutes: int
    edited: int
    edits: int
    hard: int
    hard_lengths: int
    hard_bases: int
    states: int


FIRST_READ, MATE = Ids(*range(33, 59)), Ids(*range(65, 91))
Part = bytes | range
"""Letters that are stored, or the places of a block."""


class PlacedStreams(ChunkStreams):
    def add_streams(self) -> None:
        self.streams[VARIANTS] = Stream(CHUNK, COUNTS)
        self.streams |= dict.fromkeys((VARIANT_GAPS, VARIANT_CHANGES, VARIANT_SHARES), Stream(VARIANTS))
        for ids, path in ((FIRST_READ, "bases"), (MATE, "mate.bases")):
            self.derive(self.items_of(path), partial(self.reads, ids, path))
            self.streams |= {
                ids.lengths: Stream(RECORDS),
                **dict.fromkeys((ids.placed, ids.edited), Stream(RECORDS, COUNTS)),
                **dict.fromkeys((ids.beside, ids.breaks, ids.substitutions), Stream(ids.placed, COUNTS)),
                ids.alone: Stream(ids.placed, COUNTS, partial(self.is_alone, ids)),
                ids.strands: Stream(ids.placed),
                ids.positions: Stream(ids.alone),
                ids.fragments: Stream(ids.beside),
                **dict.fromkeys((ids.heads, ids.tails), Stream(ids.placed, STRINGS)),
                ids.insertions: Stream(ids.breaks, STRINGS),
                **dict.fromkeys((ids.skips, ids.block_lengths), Stream(ids.breaks)),
                ids.covered: Stream(ids.placed, COUNTS, partial(self.covered_counts, ids)),
                ids.shares: Stream(ids.covered, NUMBERS, partial(self.shares, ids)),
                ids.carried: Stream(ids.covered),
                **dict.fromkeys((ids.gaps, ids.substitutes), Stream(ids.substitutions)),
                ids.replaced: Stream(ids.substitutions, NUMBERS, partial(self.replaced, ids)),
                ids.edits: Stream(CHUNK, STRINGS),
                ids.hard: Stream(RECORDS, COUNTS, partial(self.is_hard, ids)),
                ids.hard_lengths: Stream(ids.hard, NUMBERS, partial(self.lengths, ids, ids.hard)),
                ids.hard_bases: Stream(ids.hard, STRINGS),
                ids.states: Stream(RECORDS, STRINGS, partial(self.states, ids)),
            }

    @cached_property
    def text(self) -> bytes:
        return b"".join(self.dependencies.references.values()).upper().translate(TO_BASES)

    @cached_property
    def variant_at(self) -> dict[int, int]:
        ends = within(accumulate(gap + 1 for gap in within(self[VARIANT_GAPS], 2**40)), 2**40)
        return {end - 1: variant for variant, end in enumerate(ends)}

    def lengths(self, ids: Ids, table: int) -> Numbers:
        within([sum(within(self[ids.lengths], MOST_BYTES))], MOST_BYTES)
        within(self[table], 1)
        return self.carry(self[ids.lengths], RECORDS, table)

    def is_alone(self, ids: Ids) -> Numbers:
        return [1 - beside for beside in within(self[ids.beside], 1)]

    def is_hard(self, ids: Ids) -> Numbers:
        ways = within(map(sum, zip(self[ids.placed], self[ids.edited], strict=True)), 1)
        return [int(length > 0 and not way) for length, way in zip(self[ids.lengths], ways, strict=True)]

    def first_places(self, ids: Ids) -> Numbers:
        partners = [0] * sum(self[ids.placed])
        if ids == MATE:
            partners = self.carry(self.first_places(FIRST_READ), FIRST_READ.placed, MATE.placed)
        positions, fragments, firsts = iter(self[ids.positions]), iter(self[ids.fragments]), []
        rows = zip(self[ids.beside], within(self[ids.strands], 1), self.lengths(ids, ids.placed), partners, strict=True)
        for beside, strand, length, partner in rows:
            if beside:
                firsts.append(i64((partner + next(fragments)) * (1 - 2 * strand)))
            else:
                firsts.append(i64(-next(positions) - length if strand else next(positions)))
        return firsts

    def parts(self, ids: Ids) -> list[list[Part]]:
        """By placed read."""
        sizes = within(self[ids.block_lengths], MOST_BYTES)
        breaks = self.children(ids.breaks, list(zip(sizes, self[ids.insertions], self[ids.skips], strict=True)))
        ends = self[ids.heads], self[ids.tails]
        found: list[list[Part]] = []
        for first, length, own, head, tail in zip(
            self.first_places(ids), self.lengths(ids, ids.placed), breaks, *ends, strict=True
        ):
            parts: list[Part] = [head]
            place = i64(first + len(head))
            for size, insertion, skip in own:
                parts += [range(place, place + size), insertion]
                place = i64(place + size + skip)
            rest = length - sum(map(len, parts)) - len(tail)
            require(rest >= 0, "structure", "the parts of a read are longer than the read")
            found.append([*parts, range(place, place + rest), tail])
            for block in (part for part in found[-1] if isinstance(part, range)):
                position = block.start if block.start >= 0 else -block.stop
                require(0 <= position <= len(self.text) - len(block), "structure", "a read is outside the reference")
        return found

    def covered(self, ids: Ids) -> list[list[tuple[int, int]]]:
        """By placed read: which of its letters are at a site, each with its variant."""
        found = []
        for parts in self.parts(ids):
            sites = [max(item, ~item) if isinstance(part, range) else -1 for part in parts for item in part]
            found.append([(at, self.variant_at[site]) for at, site in enumerate(sites) if site in self.variant_at])
        return found

    def covered_counts(self, ids: Ids) -> Numbers:
        return list(map(len, self.covered(ids)))

    def shares(self, ids: Ids) -> Numbers:
        return [self[VARIANT_SHARES][variant] for own in self.covered(ids) for _, variant in own]

    def letters(self, part: Part) -> bytes:
        if isinstance(part, bytes):
            return part
        return bytes(self.text[place] if place >= 0 else self.text[~place] ^ 3 for place in part).translate(TO_LETTERS)

    def expected(self, ids: Ids) -> Strings:
        """Return the placed reads as they are before their substitutions."""
        carried, reads = iter(within(self[ids.carried], 1)), []
        for parts, covered in zip(self.parts(ids), self.covered(ids), strict=True):
            read = bytearray(b"".join(map(self.letters, parts)))
            for at, variant in covered:
                if next(carried):
                    read[at] = TO_LETTERS[TO_BASES[read[at]] ^ within(self[VARIANT_CHANGES], 3)[variant]]
            reads.append(bytes(read))
        return reads

    def substituted(self, ids: Ids) -> list[Numbers]:
        gaps = self.children(ids.substitutions, self[ids.gaps])
        return [substituted(*pair) for pair in zip(gaps, self.lengths(ids, ids.placed), strict=True)]

    def replaced(self, ids: Ids) -> Numbers:
        pairs = zip(self.expected(ids), self.substituted(ids), strict=True)
        return [LETTERS.index(read[place]) for read, places in pairs for place in places]

    def by_record(self, ids: Ids, *ways: Strings) -> Strings:
        """Given the strings of the placed reads, the edited ones and the hard ones."""
        tables = ids.placed, ids.edited, ids.hard
        carried = [self.carry(strings, table, RECORDS, b"") for strings, table in zip(ways, tables, strict=True)]
        return [b"".join(parts) for parts in zip(*carried, strict=True)]

    def states(self, ids: Ids) -> Strings:
        placed = [
            overwritten(
                b"".join(bytes([2 * isinstance(part, bytes)]) * len(part) for part in parts),
                places,
                b"\1" * len(places),
            )
            for parts, places in zip(self.parts(ids), self.substituted(ids), strict=True)
        ]
        others = ([b"\2" * length for length in self.lengths(ids, table)] for table in (ids.edited, ids.hard))
        return self.by_record(ids, placed, *others)

    def edited(self, ids: Ids) -> Strings:
        if not (lengths := self.lengths(ids, ids.edited)):
            return []
        letters = read_edited(cursor := Cursor(self[ids.edits][0]), lengths, self.text)
        cursor.finish()
        return cut(letters, lengths)

    def reads(self, ids: Ids, path: str) -> Strings:
        hard = self[ids.hard_bases]
        require(list(map(len, hard)) == self[ids.hard_lengths], "structure", "a hard read has another length")
        codes = self.children(ids.substitutions, self[ids.substitutes])
        rows = zip(self.expected(ids), self.substituted(ids), codes, strict=True)
        placed = [overwritten(read, places, letters_of(own)) for read, places, own in rows]
        return self.present(path, self.by_record(ids, placed, self.edited(ids), hard))
