"""dna.md: the read and genome domains."""

from functools import cached_property, partial
from itertools import accumulate

from bases import TO_LETTERS, Runs, decode_block, make_letters, make_text
from basics import COMPLEMENT, LETTERS, MOST_BYTES, Cursor, Numbers, Strings, cut, i64, require, within
from frame import CHUNK, COUNTS, NUMBERS, RECORDS, STRINGS, Frame, Stream
from geco import PAD, base_at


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


class ReadFrame(Frame):
    def add_streams(self) -> None:
        for s, path in ((33, "bases"), (49, "mate.bases")):
            self.derive(self.counts_of(path) + 1, partial(self.reads, s, path))
            self.streams |= {
                s: Stream(RECORDS),
                s + 1: Stream(RECORDS, COUNTS),
                s + 2: Stream(s + 1),
                s + 3: Stream(s + 1),
                s + 4: Stream(s + 1, COUNTS),
                s + 5: Stream(s + 4),
                s + 6: Stream(s + 4, NUMBERS, partial(self.replaced, s)),
                s + 7: Stream(s + 4),
                s + 8: Stream(RECORDS, COUNTS, partial(self.is_hard, s)),
                s + 9: Stream(s + 8, NUMBERS, partial(self.lengths, s, s + 8)),
                s + 10: Stream(s + 8, STRINGS),
                s + 11: Stream(RECORDS, STRINGS, partial(self.states, s)),
            }

    @cached_property
    def consensus(self) -> bytes:
        pieces = []
        for cursor in (Cursor(payload[1:]) for payload in self.given.shared if payload[:1] == b"\1"):
            count = cursor.number(2**24)
            pieces.append(decode_block(cursor.blob(), count))
            cursor.finish()
        return b"".join(pieces).translate(TO_LETTERS)

    def is_hard(self, s: int) -> Numbers:
        return [int(length > 0 and not placed) for length, placed in zip(self[s], self[s + 1], strict=True)]

    def lengths(self, s: int, table: int) -> Numbers:
        within(self[table], 1)
        return self.carry(within(self[s], MOST_BYTES), RECORDS, table)

    def expected(self, s: int) -> list[tuple[bytes, Numbers]]:
        """Return the consensus under each placed read, and the places of its substitutions."""
        starts, found = self[s + 3], []
        if s == 49:
            partners = zip(self.carry(self[36], 34, 50), starts, self.carry(self[35], 34, 50), strict=True)
            starts = [i64(origin + position * (1 - 2 * strand)) for origin, position, strand in partners]
        gaps = self.children(s + 4, self[s + 5])
        for start, length, strand, own in zip(starts, self.lengths(s, s + 1), self[s + 2], gaps, strict=True):
            require(0 <= start <= len(self.consensus) - length, "structure", "a read is outside the consensus")
            read = self.consensus[start : start + length]
            found.append((read.translate(COMPLEMENT)[::-1] if strand else read, substituted(own, length)))
        return found

    def replaced(self, s: int) -> Numbers:
        return [LETTERS.index(read[place]) for read, places in self.expected(s) for place in places]

    def by_record(self, s: int, placed: Strings, hard: Strings) -> Strings:
        parts = self.carry(placed, s + 1, RECORDS, b""), self.carry(hard, s + 8, RECORDS, b"")
        return [one + other for one, other in zip(*parts, strict=True)]

    def states(self, s: int) -> Strings:
        placed = [overwritten(bytes(len(read)), places, b"\1" * len(places)) for read, places in self.expected(s)]
        return self.by_record(s, placed, [b"\2" * length for length in self[s + 9]])

    def reads(self, s: int, path: str) -> Strings:
        require(list(map(len, self[s + 10])) == self[s + 9], "structure", "a hard read has another length")
        pairs = zip(self.expected(s), self.children(s + 4, self[s + 7]), strict=True)
        placed = [overwritten(read, places, letters_of(codes)) for (read, places), codes in pairs]
        return self.present(path, self.by_record(s, placed, self[s + 10]))


class GenomeFrame(Frame):
    def add_streams(self) -> None:
        self.derive(self.counts_of("bases") + 1, self.segments)
        self.streams |= {
            33: Stream(self.counts_of("bases")),
            **dict.fromkeys((34, 37, 41), Stream(CHUNK, COUNTS)),
            **dict.fromkeys((35, 36), Stream(34)),
            **dict.fromkeys((38, 39, 40), Stream(37)),
            **dict.fromkeys((42, 43, 44, 45), Stream(41)),
            46: Stream(49),
            47: Stream(50),
            48: Stream(CHUNK, STRINGS),
            49: Stream(41, COUNTS, lambda: [int(slot == 16) for slot in within(self[43], 16)]),
            50: Stream(41, COUNTS, self.bridges),
            51: Stream(50, NUMBERS, lambda: [self.copied[at] for at in self.bridged]),
        }

    @cached_property
    def dictionary(self) -> bytes:
        earlier = [bases for bases in self.given.earlier if bases is not None]
        require(len(earlier) == len(self.given.earlier), "structure", "a chunk that is needed holds no genome")
        return make_text(earlier or self.given.references.values())

    @property
    def others(self) -> Runs:
        return Runs(self[39], self[40], self[38])

    @property
    def size(self) -> int:
        return within([sum(within(self[33], MOST_BYTES))], MOST_BYTES)[0]

    @cached_property
    def matches(self) -> list[range]:
        return Runs(self[42], self[45], []).places(self.others.outside(self.size))

    def bridges(self) -> Numbers:
        matches = enumerate(zip(self[42], self[43], self[44], strict=True))
        return [gap if row and gap <= 8 and slot == shift == 0 else 0 for row, (gap, slot, shift) in matches]

    @property
    def bridged(self) -> Numbers:
        pairs = zip(self.matches, self[50], strict=True)
        return [at for match, bridge in pairs for at in range(match.start - bridge, match.start)]

    @cached_property
    def copied(self) -> dict[int, int]:
        """The dictionary's base, for each base of a match or a bridge."""
        recent, places, copied = [0] * 16, iter(self[46]), {}
        for match, slot, shift, bridge in zip(self.matches, self[43], self[44], self[50], strict=True):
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
        for at, substitute in zip(self.bridged, within(self[47], 3), strict=True):
            known[at] ^= substitute
        literals = iter(decode_block(self[48][0], count - len(known), self.dictionary))
        bases = bytes(known[at] if at in known else next(literals) for at in range(count))
        return cut(make_letters(bases, self.size, Runs(self[35], self[36], []), self.others), self[33])
