"""per-base.md: the models of values for each base."""

from dataclasses import replace
from itertools import groupby, islice, pairwise

from basics import MOST_BYTES, Cursor, Numbers, Strings, bits, cut, require, within
from recipes import BYTE_MODELS, STRING_MODELS, joined_bytes, model, numbers, strings
from sources import SIZE, Sources, grid, summary

BYTE, TRIPLET, RUN, PLACE, CLASS = range(5)
Track = tuple[int, int]


def with_strings(sources: Sources, parts: list[Strings], first: int) -> Sources:
    own = dict(enumerate(parts, first))

    def find(operand: int) -> Numbers:
        stream, view = divmod(operand, 8)
        return (
            [summary(item, view) for item in own[stream]] if stream in own and view <= SIZE else sources.find(operand)
        )

    return replace(
        sources, find=find, strings=lambda name: own[name >> 3] if name >> 3 in own else sources.strings(name)
    )


def turned(found: Strings, turn: int, switch: int, sources: Sources) -> Strings:
    switches = sources.numbers(switch) if switch and turn else [0] * len(found)
    return [string[::-1] if turn >> (on != 0) & 1 else string for string, on in zip(found, switches, strict=True)]


def strings_of(track: Track, switch: int, sources: Sources) -> Strings:
    return turned(sources.strings(track[0]), track[1], switch, sources)


def fitted(found: Strings, lengths: Numbers) -> Strings:
    return [string[:length].ljust(length, b"\0") for string, length in zip(found, lengths, strict=True)]


def clue_bytes(kind: int, track: Track, switch: int, lengths: Numbers, sources: Sources, classes: Numbers) -> bytes:
    if kind == CLASS:
        return b"".join(bytes([own]) * length for own, length in zip(classes, lengths, strict=True))
    if kind == PLACE:
        places = [[min(i, 4095) for i in range(length)] for length in lengths]
        scaled = [bytes(4 * d + (j >> d) for j in own for d in [max(bits(j) - 3, 0)]) for own in places]
        return b"".join(turned(scaled, track[1], switch, sources))
    own = fitted(strings_of(track, switch, sources), lengths)
    if kind == RUN:
        runs = [len(list(run)) for string in own for _, run in groupby(string)]
        return bytes(min(i, 15) + 16 * min(run - 1 - i, 15) for run in runs for i in range(run))
    t = b"".join(own)
    if kind == BYTE:
        return t
    return bytes(sum((t[at + i] >> 1 & 3) << 2 * i for i in range(3)) for at in range(len(t) - 2)).ljust(len(t), b"\0")


@model(BYTE_MODELS, 36)
def guided(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    table = Cursor(cursor.table(), depth=cursor.depth)
    switch, mirror, guides = table.number(), divmod(table.number(), 4), []
    for _ in range(table.number(8)):
        steps, height = [], 1
        for _ in range(table.number(16)):
            (shifted, kind), track = divmod(table.number(154), 5), divmod(table.number(), 4)
            require(kind < PLACE or not track[0], "model", "a clue has a needless operand")
            levels = within(numbers(table, Sources(256)), 255)
            width = max(levels) + 1
            states = within(numbers(table, grid(height * width, width)), 255)
            steps.append((kind, track, shifted, levels, width, states))
            height = max(states) + 1
        guides.append(steps)
    table.finish()
    has_classes = any(step[0] == CLASS for steps in guides for step in steps)
    classes, parts = within(numbers(cursor, sources), 255) if has_classes else [], []
    for steps in guides:
        found = bytes(sum(lengths))
        for kind, track, shifted, levels, width, states in steps:
            values = bytes(15) + clue_bytes(kind, track, switch, lengths, sources, classes) + bytes(15)
            found = bytes(states[state * width + levels[values[at + shifted]]] for at, state in enumerate(found))
        parts.append(cut(found, lengths))
    coded = joined_bytes(cursor, lengths, with_strings(sources, parts, 1))
    if not mirror[0]:
        return coded
    backs = [run % 16 - run // 16 for run in clue_bytes(RUN, mirror, switch, lengths, sources, [])]
    return bytes(coded[at] ^ coded[at - back] if back > 0 else coded[at] for at, back in enumerate(backs))


def flowed(order: bytes, count: int, start: int, read: bytes, scores: bytes) -> tuple[bytes, bytes, bytes]:
    runs, qualities, at = bytearray(count), bytearray(count), 0
    letters = bytes(order[flow % len(order)] for flow in range(count))
    for flow in range(start, count):
        if at < len(read):
            taken = len(read) - at - len(read[at:].lstrip(letters[flow : flow + 1]))
            at += taken
            runs[flow], qualities[flow] = min(taken, 254) + 1, scores[max(at - 1, 0)]
    return bytes(runs), bytes(qualities), letters


@model(BYTE_MODELS, 37)
def words(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    if not cursor.number(1):
        return joined_bytes(cursor, lengths, sources)
    require(not any(length % 2 for length in lengths), "coded-data", "16-bit values have an odd number of bytes")
    counts, order = [length // 2 for length in lengths], cursor.blob()
    if order:
        unit, switch = cursor.number(65535), cursor.number()
        bases, scores = divmod(cursor.number(), 4), divmod(cursor.number(), 4)
    starts, floors = within(numbers(cursor, sources), 255), [0] * sum(counts)
    if order:
        reads = strings_of(bases, switch, sources)
        beside = fitted(strings_of(scores, switch, sources), list(map(len, reads))) if scores[0] else reads
        rows = [flowed(order, *row) for row in zip(counts, starts, reads, beside, strict=True)]
        parts = [list(part) for part in zip(*rows, strict=True)]
        floors = [unit * (run - 1) - 128 if run else 0 for run in b"".join(parts[0])]
        sources = with_strings(sources, parts, 16)
    rests = joined_bytes(cursor, counts, sources)
    escaped = iter(numbers(cursor, Sources(rests.count(255))))
    values = (floor + (next(escaped) if rest == 255 else rest) for floor, rest in zip(floors, rests, strict=True))
    return b"".join((value % 65536).to_bytes(2, "little") for value in values)


@model(BYTE_MODELS, 38)
def moves(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    if not cursor.number(1):
        return joined_bytes(cursor, lengths, sources)
    strides, counts = within(numbers(cursor, sources), 255), within(numbers(cursor, sources), sum(lengths))
    within([sum(counts)], sum(lengths))
    stays = joined_bytes(cursor, counts, sources)
    excess, out = iter(within(numbers(cursor, Sources(stays.count(255))), sum(lengths))), []
    for length, stride, own in zip(lengths, strides, cut(stays, counts), strict=True):
        zeros = [stay + next(excess) if stay == 255 else stay for stay in own]
        require(not own or sum(zeros) + len(own) < length, "coded-data", "a move is past the end of its string")
        out.append((bytes([stride]) + b"".join(bytes(stay) + b"\1" for stay in zeros)).ljust(length, b"\0")[:length])
    return b"".join(out)


def skips(read: bytes, letter: int, rule: int, gaps: Numbers) -> Numbers:
    if not rule:
        return gaps
    places, beside = [at for at, base in enumerate(read) if base == letter], b"\0" + read + b"\0"
    kept = (number for number, at in enumerate(places) if beside[at if rule & 256 else at + 2] == rule & 255)
    chosen = list(kept) if rule & 512 else [next(islice(kept, gap, None), -1) for gap in gaps]
    require(-1 not in chosen, "coded-data", "a list runs past the end of its read")
    return [number - before - 1 for before, number in pairwise([-1, *chosen])]


@model(STRING_MODELS, 25)
def modifications(cursor: Cursor, sources: Sources) -> Strings:
    switch = cursor.number()
    reads, heads = strings_of(divmod(cursor.number(), 4), switch, sources), strings(cursor, sources)
    require(all(head[-1:] in b";" for head in heads), "coded-data", "a list has no end")
    lists = [(row, name) for row, head in enumerate(heads) for name in head.split(b";")[:-1]]
    letters = [(name + b";")[0] for _, name in lists]
    rules = within(numbers(cursor, Sources(len(lists)).plus(letters)), 1023)
    require(all(rule & 255 or not rule for rule in rules), "coded-data", "a rule has no neighbour")
    partial = [item for item, rule in enumerate(rules) if not rule & 512]
    known = Sources(len(lists)).plus(letters, rules).subset(partial)
    counts = within(numbers(cursor, known), 2**28)
    within([sum(counts)], 2**28)
    owners = [row for row, count in enumerate(counts) for _ in range(count)]
    gaps = iter(within(numbers(cursor, known.subset(owners)), 999_999_999))
    own_gaps = {item: list(islice(gaps, count)) for item, count in zip(partial, counts, strict=True)}
    found = [b""] * sources.rows
    for item, (row, name) in enumerate(lists):
        own = skips(reads[row], letters[item], rules[item], own_gaps.get(item, []))
        found[row] += name + b"".join(b",%d" % skip for skip in own) + b";"
    within([sum(map(len, found))], MOST_BYTES)
    sound = numbers(cursor, sources)
    others = iter(strings(cursor, sources.subset([row for row, flag in enumerate(sound) if not flag])))
    return [string if flag else next(others) for string, flag in zip(found, sound, strict=True)]
