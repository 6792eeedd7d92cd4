"""collections.md: the collection domain."""

from collections import defaultdict
from functools import cached_property, partial
from itertools import repeat

from bases import Runs, decode_block
from basics import MOST_BYTES, Cursor, Strings, bits, cut, require, unzigzag, unzstd, within
from chunk_streams import CHUNK, COUNTS, STRINGS, ChunkStreams, GetText, Stream, Text
from dna import LENGTHS, OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS, OTHER_RUNS
from entropy import RangeCoder
from recipes import joined_bytes
from sources import Sources

SCRIPT, LONGEST_BLANK = 41, 42
LITERAL, BRIDGED, SHIFTED, INSERTED, OLDER, NEW = range(6)
AS_COPIED = 2


def plain_text(letters: bytes) -> Text:
    """Return the text of a base chunk of another domain."""
    return Text(bytes(b"ACGT".index(letter) for letter in letters.upper() if letter in b"ACGT"), False)


class Model:
    def __init__(self, data: bytes) -> None:
        self.coder = RangeCoder(data)
        self.counters: dict[tuple[object, int], tuple[int, int]] = defaultdict(lambda: (32768, 0))

    def tree(self, name: object, count: int) -> int:
        node = 1
        for _ in range(count):
            p, updates = self.counters[name, node]
            bit = self.coder.decide(min(max(p, 32), 65504))
            self.counters[name, node] = p + ((65535 * bit - p) * (65536 // (updates + 2)) >> 16), min(updates + 1, 255)
            node = 2 * node + bit
        return node - (1 << count)

    def amount(self, name: object) -> int:
        n = self.tree((name, "size"), 4)
        n += self.tree((name, "large"), 5) if n == 15 else 0
        if n < 2:
            return n
        m = n - 1 if n <= 6 else 1
        return (1 << m | self.tree((name, min(n, 15)), m)) << n - 1 - m | self.coder.raw(n - 1 - m)


Row = tuple[int, int | None, list[int]]
"""Its length, its place unless it is of literals, and its edits."""


def read_rows(model: Model, count: int, size: int) -> list[Row]:
    rows: list[Row] = []
    recent, at, kind, level, inserted = [0] * 32, 0, LITERAL, 0, 0
    for _ in range(count):
        kind, edits, slot = model.tree(("kind", kind, level >= 112), 3), [], 0
        require(kind <= NEW, "structure", "a row is of an unknown kind")
        if kind == LITERAL:
            inserted = 1 + model.amount("literals")
            rows.append((inserted, None, []))
        else:
            diagonal = recent[0] - inserted * (kind == INSERTED)
            if kind == BRIDGED:
                n = 1 + model.amount("bridge")
                require(n <= 32, "structure", "a bridge is too long")
                contexts = [0 if n == 1 else 1 if i in (0, n - 1) else 2 + (i % 3 == 0) for i in range(n)]
                edits = [model.tree(("edit", context), 2) for context in contexts]
            elif kind == NEW:
                source, strand = divmod(model.amount("source"), 2)
                position = model.amount(("position", source == 1))
                require(source < 2**20 and position < 2**40, "structure", "a place is out of range")
                slot, diagonal = 31, ((source << 40 | position) ^ -strand) - at
            elif kind != INSERTED:
                slot = 1 + model.amount("slot") if kind == OLDER else 0
                require(slot < 32, "structure", "a slot is out of range")
                diagonal = recent[slot] + unzigzag(model.amount(("shift", slot > 0)))
            del recent[slot]
            recent.insert(0, diagonal)
            length = 1 + model.amount(("length", min(max(level >> 4, 3), 10), kind >= OLDER))
            inserted, level = 0, level + (16 * bits(length) - level >> 2)
            rows.append((len(edits) + length, at + diagonal, edits))
        at += rows[-1][0]
        require(at <= size, "structure", "the rows are longer than the text")
    require(at == size, "structure", "the rows are shorter than the text")
    return rows


def read_cases(model: Model, count: int, size: int) -> list[int]:
    """Return the case of each symbol."""
    cases: list[int] = []
    for _ in range(count):
        case = model.tree(("case", cases[-1] if cases else 0), 2)
        require(case <= AS_COPIED, "structure", "a case is unknown")
        length = 1 + model.amount(("case length", case))
        require(len(cases) + length <= size, "structure", "the cases are longer than the text")
        cases += repeat(case, length)
    return cases + [0] * (size - len(cases))


def read_literals(cursor: Cursor, count: int) -> Text:
    if (form := cursor.number(2)) == 1:
        block = cursor.blob()
        return Text(decode_block(block, count) if count else b"", False)
    data, size = b"", count if form == 2 else (count + 3) // 4
    while len(data) < size:
        blob, length = cursor.blob(), min(size - len(data), 65536)
        if form == 2:
            block = joined_bytes(recipe := Cursor(blob), [length], Sources(1))
            recipe.finish()
        else:
            block = blob if len(blob) == length else unzstd(blob)
        require(len(block) == length, "coded-data", "a block of literals has another size")
        data += block
    return Text(data if form == 2 else decode_block(b"\0" + data, count), form == 2)


class CollectionStreams(ChunkStreams):
    def add_streams(self) -> None:
        self.derive(self.items_of("bases"), self.segments)
        self.streams |= {
            LENGTHS: Stream(self.counts_of("bases")),
            OTHER_RUNS: Stream(CHUNK, COUNTS),
            **dict.fromkeys((OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS), Stream(OTHER_RUNS)),
            SCRIPT: Stream(CHUNK, STRINGS),
            LONGEST_BLANK: Stream(CHUNK),
        }

    @cached_property
    def sources(self) -> list[GetText | None]:
        """From source 2 on."""
        bases = bytes(max(b"ACGT".find(letter), 0) for letter in range(256))
        references = [partial(Text, own.translate(bases), False) for own in self.dependencies.references.values()]
        return [*self.dependencies.texts, *references]

    def copied(self, own: Text, place: int, length: int) -> bytes:
        source, position = divmod(place if place >= 0 else -1 - place, 2**40)
        get = self.sources[source - 2] if 2 <= source < 2 + len(self.sources) else None
        text = own if source == 1 else get() if get else None
        require(text and text.has_letters == own.has_letters, "structure", "a row's source is missing or unfit")
        assert text is not None
        start = position if place >= 0 else position + 1 - length
        require(0 <= start <= len(text.symbols) - length, "structure", "a row is outside its source")
        symbols = text.symbols[start : start + length]
        return symbols if place >= 0 else bytes(symbol ^ 3 for symbol in reversed(symbols))

    @cached_property
    def text(self) -> Text:
        cursor = Cursor(self[SCRIPT][0])
        size = cursor.number(MOST_BYTES)
        row_count, edit_count, case_count = (cursor.number(min(size, 2**28)) for _ in range(3))
        model = Model(cursor.blob())
        rows = read_rows(model, row_count, size)
        require(sum(len(edits) for _, _, edits in rows) == edit_count, "structure", "the edits do not add up")
        cases = read_cases(model, case_count, size)
        literals, has_letters = read_literals(cursor, sum(length for length, place, _ in rows if place is None))
        cursor.finish()
        spelled, symbols = Cursor(literals), b""
        for length, place, edits in rows:
            row = bytearray(
                spelled.take(length) if place is None else self.copied(Text(symbols, has_letters), place, length)
            )
            for at, edit in enumerate(edits):
                row[at] ^= edit
            for at, case in enumerate([] if has_letters else cases[len(symbols) : len(symbols) + length]):
                row[at] = row[at] if case == AS_COPIED else row[at] & 3 | 4 * case
            symbols += row
        return Text(symbols, has_letters)

    def segments(self) -> Strings:
        size = within([sum(within(self[LENGTHS], MOST_BYTES))], MOST_BYTES)[0]
        others = Runs(self[OTHER_GAPS], self[OTHER_LENGTHS], self[OTHER_LETTERS])
        symbols, has_letters = self.text
        plain = Cursor(symbols if has_letters else bytes(b"ACGTacgt"[symbol] for symbol in symbols), rule="structure")
        letters = b""
        for run, letter in zip(others.places(size), others.letters, strict=True):
            letters += plain.take(run.start - len(letters)) + bytes([letter & 255]) * len(run)
            plain.take(len(run) if len(run) <= self[LONGEST_BLANK][0] else 0)
        letters += plain.take(size - len(letters))
        plain.finish()
        return cut(letters, self[LENGTHS])
