"""models.md, "Strings"."""

from collections import deque
from itertools import accumulate

from basics import COMPLEMENT, MOST_BYTES, Cursor, Numbers, Strings, cut, hash_of, i64, require, within
from number_models import follow_links
from recipes import STRING_MODELS, joined_bytes, model, numbers, strings
from sources import Sources


@model(STRING_MODELS, 16)
def spelled(cursor: Cursor, sources: Sources) -> Strings:
    lengths = within(numbers(cursor, sources), MOST_BYTES)
    within([sum(lengths)], MOST_BYTES)
    return cut(joined_bytes(cursor, lengths, sources), lengths)


@model(STRING_MODELS, 17)
def dictionary(cursor: Cursor, sources: Sources) -> Strings:
    table = Cursor(cursor.table(), depth=cursor.depth)
    known = strings(table, Sources(table.number(2**22))) if table.more else []
    table.finish()
    indices = numbers(cursor, sources)
    highest = list(accumulate(indices, max, initial=len(known) - 1))
    known += strings(cursor, sources.subset([row for row, index in enumerate(indices) if index > highest[row]]))
    return [known[index] for index in within(indices, len(known) - 1)]


@model(STRING_MODELS, 18)
def linked_strings(cursor: Cursor, sources: Sources) -> Strings:
    return follow_links(cursor, sources, strings)


@model(STRING_MODELS, 19)
def copied(cursor: Cursor, sources: Sources) -> Strings:
    other, same = sources.strings(cursor.number()), numbers(cursor, sources)
    rest = iter(strings(cursor, sources.subset([row for row, flag in enumerate(same) if not flag])))
    return [string if flag else next(rest) for string, flag in zip(other, same, strict=True)]


@model(STRING_MODELS, 20)
def reversed_strings(cursor: Cursor, sources: Sources) -> Strings:
    switch = cursor.number()
    return sources.reverse(strings(cursor, sources.reversed(switch)), switch)


@model(STRING_MODELS, 21)
def tokens(cursor: Cursor, sources: Sources) -> Strings:
    patterns = strings(cursor, sources)
    counts = [sum(byte >= 0x80 for byte in pattern) for pattern in patterns]
    parts = [list(map(hash_of, patterns))]
    found: list[deque[int]] = [deque() for _ in patterns]
    for column in range(min(max(counts), 30)):
        rows = [row for row, count in enumerate(counts) for j in range(count) if min(j, 29) == column]
        values = numbers(cursor, sources.plus(*parts).subset(rows))
        parts.append([0] * sources.rows)
        for row, value in zip(rows, values, strict=True):
            parts[-1][row] = value
            found[row].append(value)
    return [
        b"".join(spell(byte, own.popleft()) if byte >= 0x80 else bytes([byte]) for byte in pattern)
        for pattern, own in zip(patterns, found, strict=True)
    ]


def spell(marker: int, value: int) -> bytes:
    width = (marker & 31) + 1
    if marker < 0xA0 and value >= 0:
        return b"%0*d" % (width, value)
    if 0xA0 <= marker <= 0xAE:
        return b"%0*x" % (width, value % 16**width)
    require(marker == 0xC0, "coded-data", "a marker is unknown, or its number is negative")
    return bytes([value & 255])


@model(STRING_MODELS, 22)
def nested(cursor: Cursor, sources: Sources) -> Strings:
    if not cursor.number(1):
        return strings(cursor, sources)
    require(sources.nested, "model", "the column holds no messages")
    assert sources.nested is not None
    return sources.nested(cursor.inner(), sources.rows)


@model(STRING_MODELS, 23)
def overlaps(cursor: Cursor, sources: Sources) -> Strings:
    rows, length = sources.rows, cursor.number(14)
    moves, flips, lengths, flags = (numbers(cursor, Sources(rows)) for _ in range(4))
    total = sum(within(lengths, MOST_BYTES))
    hard, matched = Sources(flags.count(1)), [flag for flag in within(flags, 4) if flag >= 2]
    signed = zip(map(i64, accumulate(numbers(cursor, hard))), numbers(cursor, hard), strict=True)
    backs = numbers(cursor, Sources(len(matched)).plus(matched))
    matches = zip(backs, numbers(cursor, Sources(len(matched)).plus(matched, backs)), strict=True)
    runs = deque(numbers(cursor, Sources(cursor.number(total + rows))))
    queues = [Cursor(joined_bytes(cursor, [cursor.number(total)], Sources(1)), rule="coded-data") for _ in range(6)]
    reads: list[tuple[bytes, int, int]] = []
    for row, (flag, end) in enumerate(zip(flags, lengths, strict=True)):
        if flag == 1:
            signature, place = next(signed)
        else:
            back, shift = next(matches) if flag else (0, 0)
            require(0 <= back < row, "coded-data", "a read's partner is not an earlier read")
            partner, signature, place = reads[row - 1 - back]
            place -= shift
        size = length if 0 <= signature < 4**length else 0
        require(0 <= place <= end - size, "coded-data", "a signature is outside its read")
        if flag == 1:
            digits = bytes(b"ACGT"[signature >> 2 * digit & 3] for digit in reversed(range(size)))
            read = bytearray(queues[5].take(place) + digits + queues[5].take(end - place - size))
        else:
            first, last = max(-shift, 0), min(end, len(partner) - shift)
            read = bytearray(queues[4].take(first) + partner[first + shift : last + shift] + queues[4].take(end - last))
            require(flag != 3 or first < last, "coded-data", "an empty overlap has no last base")
            outside = [at for at in range(first, last) if not place <= at < place + size]
            for at in after_runs(outside, runs) if flag == 4 else [last - 1] * (flag == 3):
                read[at] = queues[b"ACGT".find(read[at] & ~0x20) % 5].fixed(1)
        reads.append((bytes(read), signature, place))
    require(not runs and not any(queue.more for queue in queues), "coded-data", "letters or runs are left over")
    placed = {
        row + moves[row]: read.translate(COMPLEMENT)[::-1] if flips[row] else read
        for row, (read, _, _) in enumerate(reads)
    }
    require(placed.keys() == set(range(rows)), "range", "a row gets no read")
    return [placed[row] for row in range(rows)]


def after_runs(places: Numbers, runs: deque[int]) -> Numbers:
    chosen: Numbers = []
    while True:
        require(runs, "coded-data", "the runs are cut short")
        run = runs.popleft()
        if not 1 <= run <= len(places):
            return chosen
        chosen.append(places[run - 1])
        places = places[run:]


@model(STRING_MODELS, 24)
def spliced(cursor: Cursor, sources: Sources) -> Strings:
    other, out = sources.strings(cursor.number()), []
    suffixes, removed = numbers(cursor, sources), numbers(cursor, sources)
    for string, suffix, gone, middle in zip(other, suffixes, removed, strings(cursor, sources), strict=True):
        prefix = within([len(string) - suffix - gone, suffix, gone], len(string))[0]
        out.append(string[:prefix] + middle + string[prefix + gone :])
    return out
