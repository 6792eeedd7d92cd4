"""alignments.md: the alignment domain."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import alignment_streams as ids
import per_base  # noqa: F401  Importing it registers its models in `recipes`.
from basics import COMPLEMENT, LETTERS, MOST_BYTES, Cursor, Numbers, Strings, cut, require, sign, within
from chunk_streams import CHUNK, COUNTS, NUMBERS, RECORDS, STRINGS, ChunkStreams, Stream
from dna import letters_of, overwritten, substituted
from records import TEMPLATE, Column

KINDS = "MIDNSHP=XB??????"
ALIGNS, CONSUMES_READ, CONSUMES_REFERENCE = "M=X", "MIS=X", "MDN=X"
SPELLED = {
    "I": (ids.INSERTED_BASES, ids.INSERTIONS, ids.INSERTION_LENGTHS),
    "S": (ids.CLIPPED_BASES, ids.CLIPS, ids.CLIP_LENGTHS),
    "*": (ids.UNALIGNED_BASES, ids.UNALIGNED, ids.UNALIGNED_LENGTHS),
}
"""The streams of the strings, of their counts and of their lengths. "*" is a read that is not aligned."""
DERIVED_STRINGS = (
    ids.MATE_CIGAR,
    ids.BASE_CALLS,
    ids.BASE_STATES,
    ids.MD,
    ids.LOWER_CASE_MD,
    ids.DIFFERENCES,
    ids.METHYLATION,
)

TAG_COUNTS, TAG_VALUES, TAG_ELEMENTS = 0, 1, 2
"""A tag's streams, as offsets from its first id."""
INTEGER, TEXT, REAL, WIDE_REAL, INTEGERS, REALS, BYTES, WORDS = range(8)
"""The classes of tags."""
VALUE_PATHS = [f"tags.{name}" for name in ("integer", "text", "real", "wide_real", "integers", "reals")]
TYPES = (b"\0\1cCsSiI", b"AZH", b"f", b"d", bytes(128 + letter for letter in b"cCsSiI"), b"\xe6", b"\2\3", b"\4\5")
STAND_INS = dict(zip(range(2, 6), b"cCsS", strict=True))
"""By the type of an array that is kept as a string: that of its elements."""
CLASSES = {letter: kind for kind, letters in enumerate(TYPES) for letter in letters}
RANGES = dict(zip(b"cCsSiI", (range(-(2**n) // 2 * s, 2 ** (n - s)) for n in (8, 16, 32) for s in (1, 0)), strict=True))


class Operation(NamedTuple):
    kind: str
    length: int
    start: int
    """The offset in the read."""
    place: int | None
    """Where it starts on the reference. None unless it covers a stretch of reference."""


def total(cigar: Iterable[tuple[str, int]], kinds: str) -> int:
    return sum(length for kind, length in cigar if kind in kinds)


def lowered(letters: Iterable[int]) -> bytes:
    return bytes(letter | 32 for letter in letters)


def flatten(groups: Iterable[Iterable[Any]]) -> list[Any]:
    return [item for group in groups for item in group]


class AlignmentStreams(ChunkStreams):
    def add_streams(self) -> None:
        cigar, tags = self.counts_of("cigar"), self.counts_of("tags")
        del self.streams[cigar + TEMPLATE], self.streams[tags + TEMPLATE]
        self.fields: dict[str, Numbers] = {}
        self.derive(self.items_of("cigar.length"), lambda: [length for _, length in flatten(self.cigars)])
        self.derive(self.items_of("bases"), self.bases)
        self.derive(tags, lambda: list(map(len, self.layouts)))
        self.streams |= {
            **dict.fromkeys((ids.LINKS, ids.READ_LENGTHS), Stream(RECORDS)),
            ids.OPERATION_LENGTHS: Stream(cigar),
            ids.WINDOW: Stream(CHUNK, STRINGS),
            ids.SITES: Stream(CHUNK, COUNTS),
            ids.SITE_GAPS: Stream(ids.SITES),
            ids.ALLELES: Stream(ids.VISITS),
            ids.SUBSTITUTIONS: Stream(RECORDS, COUNTS),
            **dict.fromkeys((ids.SUBSTITUTION_GAPS, ids.SUBSTITUTES), Stream(ids.SUBSTITUTIONS)),
            **dict.fromkeys((ids.TAG_LAYOUTS, ids.VARIATION_QUALITIES), Stream(RECORDS, STRINGS)),
            **dict.fromkeys((ids.HAS_VARIATIONS, ids.DELETION_REACH), Stream(CHUNK)),
            ids.VISITED_SITES: Stream(ids.VISITS, NUMBERS, lambda: [site for _, site in flatten(self.visits)]),
            ids.VISITED_BASES: Stream(
                ids.VISITS,
                NUMBERS,
                lambda: [LETTERS.index(self.window[self.variable[site]]) for site in self[ids.VISITED_SITES]],
            ),
            ids.REPLACED_BASES: Stream(ids.SUBSTITUTIONS, NUMBERS, self.replaced),
        }
        for kind, (strings, counts, lengths) in SPELLED.items():
            self.streams[strings] = Stream(counts, STRINGS)
            self.streams[counts] = Stream(RECORDS, COUNTS, partial(self.run_counts, kind))
            self.streams[lengths] = Stream(counts, NUMBERS, partial(self.run_lengths, kind))
        for number, derive in self.by_record().items():
            form = COUNTS if number == ids.VISITS else STRINGS if number in DERIVED_STRINGS else NUMBERS
            self.streams[number] = Stream(RECORDS, form, partial(self.each_record, derive))

    def each_record(self, derive: Callable[[int], Any]) -> list[Any]:
        return list(map(derive, range(self.count)))

    def by_record(self) -> dict[int, Callable[[int], int | bytes]]:
        field, flag = self.field, self.flag
        return {
            ids.IS_LINKED: lambda r: min(self[ids.LINKS][r], 1),
            ids.IS_REVERSE: lambda r: flag(r, 0x10),
            ids.IS_LAST_READ: lambda r: flag(r, 0x80),
            ids.HAS_MATE: lambda r: int(self.mates[r] != r),
            ids.REFERENCE_SPAN: lambda r: total(self.cigars[r], CONSUMES_REFERENCE),
            ids.MATE_REFERENCE: lambda r: field(self.mates[r], "reference_index") if flag(r, 1) else -1,
            ids.MATE_POSITION: lambda r: field(self.mates[r], "position") if flag(r, 1) else -1,
            ids.OUTER_LENGTH: lambda r: self.template_lengths(r)[0],
            ids.FIVE_PRIME_LENGTH: lambda r: self.template_lengths(r)[1],
            ids.MATE_QUALITY: lambda r: field(self.mates[r], "mapping_quality"),
            ids.MATE_CIGAR: self.mate_cigar,
            ids.VISITS: lambda r: len(self.visits[r]),
            ids.BASE_CALLS: lambda r: self.reads[r].translate(COMPLEMENT) if flag(r, 0x10) else self.reads[r],
            ids.BASE_STATES: self.states,
            ids.MD: self.md,
            ids.LOWER_CASE_MD: lambda r: self.md(r).lower(),
            ids.MISMATCHES: lambda r: len(self.mismatches(r)),
            ids.EDIT_DISTANCE: lambda r: len(self.mismatches(r)) + total(self.cigars[r], "ID"),
            ids.ALIGNED_LENGTH: lambda r: total(self.cigars[r], ALIGNS),
            ids.GAP_OPENS: lambda r: sum(kind in "ID" for kind, _ in self.cigars[r]),
            ids.GAP_LENGTH: lambda r: total(self.cigars[r], "ID"),
            ids.MISMATCH_QUALITY: lambda r: sum(sum(self.qualities[r][at : at + 1]) for at in self.mismatches(r)),
            ids.SCORED_BASES: self.scored_bases,
            ids.DIFFERENCES: self.differences,
            ids.DIVERGENCE: self.divergence,
            ids.METHYLATION: self.methylation,
        }

    def field(self, record: int, path: str) -> int:
        if path not in self.fields:
            self.fields[path] = self.operand(RECORDS, 8 * self.items_of(path))
        return self.fields[path][record]

    def flag(self, record: int, mask: int) -> int:
        return int(self.field(record, "flag") & mask != 0)

    @cached_property
    def qualities(self) -> Strings:
        return self.strings(RECORDS, 8 * self.items_of("qualities"))

    # Mates.

    @cached_property
    def mates(self) -> Numbers:
        backs = self.carry_links(self[ids.LINKS], RECORDS, RECORDS)
        reads = [(record - back, self.flag(record, 0x80)) for record, back in enumerate(backs)]
        primary = {read: record for record, read in enumerate(reads) if self.field(record, "flag") & 0x901 == 1}
        return [primary.get((head, 1 - last), record) for record, (head, last) in enumerate(reads)]

    def mate_cigar(self, record: int) -> bytes:
        return "".join(f"{length}{kind}" for kind, length in self.cigars[self.mates[record]]).encode()

    def template_lengths(self, record: int) -> tuple[int, int]:
        flag, field = self.field(record, "flag"), partial(self.field, record)
        start, mate_start = field("position"), field("mate.position")
        is_far = max(abs(start), abs(mate_start)) >= 2**60
        if flag & 0xD != 1 or field("reference_index") != field("mate.reference_index") or is_far:
            return 0, 0
        spans = self[ids.REFERENCE_SPAN]
        end, mate_end = start + spans[record], mate_start + spans[self.mates[record]]
        outer = max(end, mate_end) - min(start, mate_start)
        leftmost = start < mate_start or (start == mate_start and flag & 0x40)
        distance = (mate_end - 1 if flag & 0x20 else mate_start) - (end - 1 if flag & 0x10 else start)
        return outer if leftmost else -outer, distance + sign(distance)

    # CIGAR and the window.

    @cached_property
    def cigars(self) -> list[list[tuple[str, int]]]:
        table, found = self.counts_of("cigar"), []
        counts = self[self.counts_of("cigar.kind")] + self[self.counts_of("cigar.length")]
        require(set(counts) <= {1}, "structure", "a CIGAR operation lacks its kind or its length")
        kinds = [KINDS[kind] for kind in within(self[self.items_of("cigar.kind")], 15)]
        for own, lengths, size in zip(
            self.children(table, kinds),
            self.children(table, self[ids.OPERATION_LENGTHS]),
            self[ids.READ_LENGTHS],
            strict=True,
        ):
            consuming = [at for at, kind in enumerate(own) if kind in CONSUMES_READ]
            if consuming and size > 0:
                lengths[consuming[-1]] += size - sum(lengths[at] for at in consuming[:-1])
            found.append(list(zip(own, within(lengths, 2**28 - 1), strict=True)))
        return found

    @cached_property
    def operations(self) -> list[list[Operation]]:
        """A read that is not aligned has one operation, "*"; or none, if it is empty."""
        cigars, found = self.cigars, []
        sizes = within(self[ids.READ_LENGTHS], MOST_BYTES)
        longest = 255 + within(self[ids.DELETION_REACH], 2**28)[0]
        for record, (cigar, size) in enumerate(zip(cigars, sizes, strict=True)):
            sequence, position = self.field(record, "reference_index"), self.field(record, "position")
            aligned = 0 < size == total(cigar, CONSUMES_READ) and not self.flag(record, 4) and 0 <= sequence < 2**22
            if not (aligned and 0 <= position < 2**39 and total(cigar, CONSUMES_REFERENCE) < 2**39):
                found.append([Operation("*", size, 0, None)] * (size > 0))
                continue
            own, start, place = [], 0, (sequence << 40) + position
            for kind, length in cigar:
                covers = length > 0 and (kind in ALIGNS or (kind == "D" and length <= longest))
                own.append(Operation(kind, length, start, place if covers else None))
                start, place = start + length * (kind in CONSUMES_READ), place + length * (kind in CONSUMES_REFERENCE)
            found.append(own)
        return found

    @cached_property
    def places(self) -> Numbers:
        """The place on the reference of each site of the window."""
        covered = (range(op.place, op.place + op.length) for op in flatten(self.operations) if op.place is not None)
        return sorted(set(flatten(covered)))

    @cached_property
    def window(self) -> bytes:
        if self[ids.HAS_VARIATIONS][0]:
            return b"=" * len(self.places)
        stored, references, out = Cursor(self[ids.WINDOW][0], rule="structure"), self.dependencies.references, []
        for sequence, position in (divmod(place, 2**40) for place in self.places):
            out.append(
                references[sequence][position : position + 1] or b"N" if sequence in references else stored.take(1)
            )
        stored.finish()
        return b"".join(out)

    @cached_property
    def sites(self) -> list[dict[int, int]]:
        """By record: the site of each base of its aligning operations."""
        return [
            {
                op.start + step: site + step
                for op in own
                if op.place is not None and op.kind in ALIGNS
                for site in [bisect_left(self.places, op.place)]
                for step in range(op.length)
            }
            for own in self.operations
        ]

    # Bases.

    @cached_property
    def variable(self) -> Numbers:
        ends = accumulate(gap + 1 for gap in within(self[ids.SITE_GAPS], len(self.places)))
        return within((end - 1 for end in ends), len(self.places) - 1)

    @cached_property
    def visits(self) -> list[list[tuple[int, int]]]:
        """By record: the base, and which of the variable sites it is on."""
        which = {site: number for number, site in enumerate(self.variable)}
        return [[(at, which[site]) for at, site in own.items() if site in which] for own in self.sites]

    @cached_property
    def substitutions(self) -> list[Numbers]:
        gaps = self.children(ids.SUBSTITUTIONS, self[ids.SUBSTITUTION_GAPS])
        return list(map(substituted, gaps, self[ids.READ_LENGTHS]))

    def replaced(self) -> Numbers:
        sites = [own.get(at, -1) for own, places in zip(self.sites, self.substitutions, strict=True) for at in places]
        require(-1 not in sites, "structure", "a substitution is outside the aligned bases")
        return [LETTERS.index(self.window[site]) for site in sites]

    def run_counts(self, kind: str) -> Numbers:
        return [sum(op.kind == kind for op in own) for own in self.operations]

    def run_lengths(self, kind: str) -> Numbers:
        return [op.length for op in flatten(self.operations) if op.kind == kind]

    @cached_property
    def reads(self) -> Strings:
        for strings, _, lengths in SPELLED.values():
            require(list(map(len, self[strings])) == self[lengths], "structure", "spelled bases have another length")
        spelled = {kind: iter(self[strings]) for kind, (strings, _, _) in SPELLED.items()}
        alleles = iter(within(self[ids.ALLELES], 256))
        codes, reads = self.children(ids.SUBSTITUTIONS, self[ids.SUBSTITUTES]), []
        for record, size in enumerate(self[ids.READ_LENGTHS]):
            read = bytearray(size)
            for at, site in self.sites[record].items():
                read[at] = self.window[site]
            for op in self.operations[record]:
                if op.kind in spelled:
                    read[op.start : op.start + op.length] = next(spelled[op.kind])
            for at, _ in self.visits[record]:
                if allele := next(alleles):
                    read[at] = LETTERS[allele - 1]
            reads.append(overwritten(bytes(read), self.substitutions[record], letters_of(codes[record])))
        return reads

    def bases(self) -> Strings:
        return self.present("bases", [b""] * self.count if self[ids.HAS_VARIATIONS][0] else self.reads)

    def mismatches(self, record: int) -> Numbers:
        return [at for at, site in self.sites[record].items() if self.reads[record][at] != self.window[site]]

    def states(self, record: int) -> bytes:
        sites = self.sites[record]
        return bytes(
            letter != self.window[sites[at]] if at in sites else 2 for at, letter in enumerate(self.reads[record])
        )

    def md(self, record: int) -> bytes:
        covering = [(op, bisect_left(self.places, op.place)) for op in self.operations[record] if op.place is not None]
        out, count = b"", 0
        for op, site in covering:
            expected = self.window[site : site + op.length]
            if op.kind == "D":
                out, count = out + b"%d^%s" % (count, expected), 0
                continue
            for at, letter in enumerate(expected, op.start):
                out, count = (
                    (out, count + 1) if self.reads[record][at] == letter else (out + b"%d%c" % (count, letter), 0)
                )
        return out + b"%d" % count if covering else b""

    def differences(self, record: int) -> bytes:
        read, out = self.reads[record], b""
        for op in self.operations[record]:
            own = read[op.start : op.start + op.length]
            expected = b"" if op.place is None else self.window[bisect_left(self.places, op.place) :][: op.length]
            if op.kind in ALIGNS:
                for same, group in groupby(zip(expected, own, strict=True), lambda pair: pair[0] == pair[1]):
                    pairs = list(group)
                    out += b":%d" % len(pairs) if same else b"".join(b"*" + lowered(pair) for pair in pairs)
            elif op.kind == "I":
                out += b"+" + lowered(own)
            elif op.kind == "D" and expected:
                out += b"-" + lowered(expected)
            elif op.kind == "N":
                out += (b"~ct%dac" if self.flag(record, 0x10) else b"~gt%dag") % op.length
        return out

    def divergence(self, record: int) -> int:
        opens = self[ids.GAP_OPENS][record]
        length = max(self[ids.ALIGNED_LENGTH][record] + opens, 1)
        return (20000 * (self[ids.MISMATCHES][record] + opens) + length) // (2 * length)

    def methylation(self, record: int) -> bytes:
        read, sites, out = self.reads[record], self.sites[record], bytearray(b"." * len(self.reads[record]))
        pairs = [bytes([self.window[site], read[at]]) for at, site in sites.items()]
        lead = 2 * (pairs.count(b"GA") - pairs.count(b"CT")) + (self.flag(record, 0x10) != self.flag(record, 0x80))
        (own, converted, partner), ahead = (b"GAC", -1) if lead > 0 else (b"CTG", 1)
        for at, site in sites.items():
            if self.window[site] == own and read[at] in (own, converted):
                near, far = (
                    0 <= other < len(self.window) and self.window[other] == partner
                    for other in (site + ahead, site + 2 * ahead)
                )
                out[at] = ord("Z" if near else "X" if far else "H") | 32 * (read[at] == converted)
        return bytes(out)

    def variations(self, record: int) -> list[tuple[int, bytes, bool]]:
        """Return each one's offset, its bases, and whether it is clipped."""
        read, cigar = self.reads[record], self.cigars[record]
        clipped = [False] * len(read)
        if total(cigar, CONSUMES_READ) == len(read):
            clipped = [kind == "S" for kind, length in cigar if kind in CONSUMES_READ for _ in range(length)]
        found = []
        for (clip, differs), run in groupby(
            range(len(read)), lambda at: (clipped[at], clipped[at] or read[at] != ord("="))
        ):
            if differs:
                places = list(run)
                found.append((places[0], read[places[0] : places[-1] + 1], clip))
        return found

    def scored_bases(self, record: int) -> int:
        if not self[ids.HAS_VARIATIONS][0]:
            return 0
        return sum(len(bases) for _, bases, clip in self.variations(record) if not clip)

    @cached_property
    def variation_columns(self) -> dict[str, tuple[Numbers, list[Any]]]:
        by_record, qualities = list(map(self.variations, range(self.count))), []
        for own, stated in zip(by_record, self[ids.VARIATION_QUALITIES], strict=True):
            lengths = [len(bases) if stated and not clip else 0 for _, bases, clip in own]
            require(sum(lengths) == len(stated), "structure", "the variations have another number of qualities")
            qualities += cut(stated, lengths)
        found = flatten(by_record)
        return {
            "variations": (list(map(len, by_record)), []),
            "variations.read_offset": ([1] * len(found), [offset for offset, _, _ in found]),
            "variations.bases": ([1] * len(found), [bases for _, bases, _ in found]),
            "variations.qualities": ([int(bool(own)) for own in qualities], list(filter(None, qualities))),
        }

    # Tags.

    @cached_property
    def layouts(self) -> list[list[tuple[int, int]]]:
        """By record: each tag's key and type."""
        valid = all(len(layout) % 3 == 0 and set(layout[2::3]) <= CLASSES.keys() for layout in self[ids.TAG_LAYOUTS])
        require(valid, "structure", "a layout of tags is malformed")
        return [
            [(int.from_bytes(tag[:2]) * 8 + CLASSES[tag[2]], tag[2]) for tag in cut(layout, [3] * (len(layout) // 3))]
            for layout in self[ids.TAG_LAYOUTS]
        ]

    def stream(self, number: int) -> Stream:
        key, part = divmod(number - ids.FIRST_TAG_ID, 3)
        kind = key & 7
        if not (0 <= key < 2**19 and (part != TAG_ELEMENTS or kind in (INTEGERS, REALS))):
            return super().stream(number)
        if part == TAG_COUNTS:
            return Stream(RECORDS, COUNTS, lambda: [sum(own == key for own, _ in tags) for tags in self.layouts])
        form = (
            STRINGS if kind in (TEXT, BYTES, WORDS) else COUNTS if kind >= INTEGERS and part == TAG_VALUES else NUMBERS
        )
        return Stream(number - 1, form)

    @cached_property
    def tag_columns(self) -> dict[str, tuple[Numbers, list[Any]]]:
        tags, values = flatten(self.layouts), {}
        for key in {key for key, _ in tags}:
            first = ids.FIRST_TAG_ID + 3 * key
            if key & 7 in (INTEGERS, REALS):
                values[key] = iter(self.children(first + TAG_VALUES, self[first + TAG_ELEMENTS]))
            else:
                values[key] = iter([[item] for item in self[first + TAG_VALUES]])
        items = [
            elements(STAND_INS[letter], *next(values[key])) if letter in STAND_INS else next(values[key])
            for key, letter in tags
        ]
        types = [
            smallest_type(letter, own[0]) if letter < 2 else 128 + STAND_INS[letter] if letter in STAND_INS else letter
            for (_, letter), own in zip(tags, items, strict=True)
        ]
        found: dict[str, tuple[Numbers, list[Any]]] = {
            "tags.name": ([1] * len(tags), [(key >> 3).to_bytes(2) for key, _ in tags]),
            "tags.type": ([1] * len(tags), types),
        }
        for kind, path in enumerate(VALUE_PATHS):
            held = [
                own if (INTEGERS if key & 7 >= BYTES else key & 7) == kind else []
                for (key, _), own in zip(tags, items, strict=True)
            ]
            found[path] = list(map(len, held)), flatten(held)
        return found

    def column(self, column: Column) -> tuple[Numbers, list[Any]] | None:
        variations = self.variation_columns if self[ids.HAS_VARIATIONS][0] else {}
        return variations.get(column.path) or self.tag_columns.get(column.path) or super().column(column)


def elements(letter: int, string: bytes) -> Numbers:
    width = 1 if letter in b"cC" else 2
    require(len(string) % width == 0, "structure", "16-bit elements have an odd number of bytes")
    parts = cut(string, [width] * (len(string) // width))
    return [int.from_bytes(part, "little", signed=letter in b"cs") for part in parts]


def smallest_type(rule: int, value: int) -> int:
    letters = b"csi" if value < 0 else b"cCsSiI" if rule else b"CSI"
    return next((letter for letter in letters if value in RANGES[letter]), letters[-1])
