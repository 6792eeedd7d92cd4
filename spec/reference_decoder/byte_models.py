"""models.md, "Bytes"."""

from collections import defaultdict
from itertools import pairwise
from math import prod

from bases import Runs, decode_block, make_letters
from basics import WORD, Cursor, K, Numbers, bits, mix, require, spans, unzstd, within
from entropy import Mixer, decode_rans
from recipes import BYTE_MODELS, joined_bytes, model, numbers
from sources import Sources, grid

POSITION, CLASS, ROW, BEFORE, BESIDE, AFTER = range(6)


def read_taps(cursor: Cursor) -> list[tuple[int, int]]:
    taps = [divmod(cursor.number(), 6) for _ in range(cursor.number(8))]
    require(len(set(taps)) == len(taps), "model", "a tap is listed twice")
    require(all(kind > CLASS or not operand for operand, kind in taps), "model", "a tap has a needless operand")
    return taps


def by_byte(values: Numbers, lengths: Numbers) -> Numbers:
    return [value & 255 for value, length in zip(values, lengths, strict=True) for _ in range(length)]


def tap_values(operand: int, kind: int, lengths: Numbers, sources: Sources) -> Numbers:
    if kind == POSITION:
        return [i if i < 224 else min(224 + (i - 224) // 8, 255) for length in lengths for i in range(length)]
    if kind == ROW:
        return by_byte(sources.numbers(operand), lengths)
    pairs = zip(sources.strings(operand), lengths, strict=True)
    data = b"".join(string[:length].ljust(length, b"\0") for string, length in pairs)
    return [data[(at + kind - BESIDE) % len(data)] for at in range(len(data))]


@model(BYTE_MODELS, 32)
def zstandard(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    blob = cursor.blob()
    data = blob if len(blob) == sum(lengths) else unzstd(blob)
    require(len(data) == sum(lengths), "coded-data", "the frame has another number of bytes")
    return data


@model(BYTE_MODELS, 33)
def tabled(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    table = Cursor(cursor.table(), depth=cursor.depth)
    total, taps = 2 ** (10 + table.number(2)) - 1, read_taps(table)
    flat = within(numbers(table, Sources(256 * (2 + len(taps)))), 255)
    levels = [flat[at : at + 256] for at in range(0, len(flat), 256)]
    sizes = [max(own) + 1 for own in levels]
    contexts, width = within([prod(sizes)], 2**16)[0], next((size for size in sizes if size > 1), 1)
    last = table.number(255)
    chosen = within(numbers(table, grid(contexts, width)), last) if last else [0] * contexts
    alphabet = within(numbers(table, Sources(table.number(255) + 1)), 255)
    require(all(low < high for low, high in pairwise(alphabet)), "model", "the alphabet does not rise")
    weights = within(numbers(table, grid((last + 1) * len(alphabet), len(alphabet))), 1023)
    table.finish()
    tables = [
        frequencies(alphabet, weights[at : at + len(alphabet)], total) for at in range(0, len(weights), len(alphabet))
    ]
    sides = [
        by_byte(within(numbers(cursor, sources), max(own)), lengths)
        if kind == CLASS
        else [own[value] for value in tap_values(operand, kind, lengths, sources)]
        for (operand, kind), own in zip(taps, levels[2:], strict=True)
    ]
    strides = [prod(sizes[:feature]) for feature in range(len(sizes))]

    def choose(out: bytearray, at: int) -> int:
        digits = [levels[0][out[at - 1]], levels[1][max(out[at - 2], out[at - 3])], *(side[at] for side in sides)]
        return chosen[sum(digit * stride for digit, stride in zip(digits, strides, strict=True))]

    lanes = 8 << cursor.number(2)
    return decode_rans(cursor.blob(), sum(lengths), lanes, any(flat[:512]), tables, choose)


def frequencies(alphabet: Numbers, weights: Numbers, slots: int) -> Numbers:
    require(any(weights), "model", "a table is empty")
    spare, total = slots - sum(map(bool, weights)), sum(weight**2 for weight in weights)
    found = [0] * 256
    for byte, weight in zip(alphabet, weights, strict=True):
        found[byte] = (weight > 0) + weight**2 * spare // total
    found[alphabet[weights.index(max(weights))]] += slots - sum(found)
    return found


def code_tree(sizes: Numbers) -> Numbers:
    """Return two children for each node: a node's number, or `-1 - byte` for a leaf."""
    complete = all(0 <= size <= 48 for size in sizes) and sum(2 ** (48 - size) for size in sizes if size) == 2**48
    require(complete, "model", "the code is not a complete prefix code")
    children: Numbers = []
    nodes = parents = 1
    for depth in range(1, max(sizes) + 1):
        leaves = [-1 - byte for byte, size in enumerate(sizes) if size == depth]
        parents = 2 * parents - len(leaves)
        children += [*leaves, *range(nodes, nodes + parents)]
        nodes += parents
    return children


class MatchModel:
    def __init__(self, size: int) -> None:
        self.match = self.length = self.misses = 0
        self.seen: dict[int, int] = defaultdict(int)
        self.entries = 1 << min(bits(size) + 1, 22)

    def update(self, out: bytearray, recent: int) -> None:
        if self.match == 0 or self.misses > 8:
            self.match = self.length = self.misses = 0
        elif out[self.match] != out[-1]:
            self.match, self.length, self.misses = self.match + 1, 0, self.misses + 1
        else:
            self.misses *= self.length < 16
            self.match, self.length = self.match + 1, min(self.length + 1, 63)
        slot = ((recent * K & WORD) >> 40) % self.entries
        there, agree = self.seen[slot], 0
        while agree < min(there, 63) and out[-1 - agree] == out[there - 1 - agree]:
            agree += 1
        if self.length < 8 and agree > self.length + 3:
            self.match, self.length, self.misses = there, agree, 0
        self.seen[slot] = len(out)


@model(BYTE_MODELS, 34)
def mixed(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    sizes = numbers(cursor, Sources(256))
    children = code_tree(sizes)
    ranks = {byte: rank for rank, byte in enumerate(byte for byte, size in enumerate(sizes) if size)}
    width = bits(len(ranks) - 1)
    table_bits, count_limit, learning_rate = cursor.number(24), cursor.number(1023), cursor.number(255)
    match_order, restarts = divmod(cursor.number(129), 2)
    taps = read_taps(cursor)
    require(table_bits and all(kind != CLASS for _, kind in taps), "model", "a setting is out of range")
    contexts, uses_matches = [], False
    for _ in range(cursor.number(11) + 1):
        order, c = cursor.number(64), cursor.number((256 << len(taps)) - 1)
        coarse = 255 & -1 << (c >> 5 & 7)
        first = sum((coarse if j == 1 else 255) << 8 * j for j in range(5) if c >> j & 1)
        second = sum((255 if kind else coarse) << 8 * j for j, (_, kind) in enumerate(taps) if c >> 8 + j & 1)
        contexts.append(((1 << order * width) - 1, first, second))
        uses_matches |= bool(match_order and c & 24)
    sides = [tap_values(operand, kind, lengths, sources) for operand, kind in taps]
    mixer = Mixer(cursor.blob(), len(contexts), table_bits, count_limit, learning_rate)
    out, match_model, mask = bytearray(), MatchModel(sum(lengths)), (1 << width) - 1
    history = average = volatility = 0
    for span in spans(lengths):
        if restarts:
            history = average = volatility = 0
        for at in span:
            derived = max(history >> width & mask, history >> 2 * width & mask)
            derived |= min(average >> 3, 255) << 8 | bits(volatility >> 1) << 16
            if match_model.match:
                derived |= ranks[out[match_model.match]] << 24
                derived |= (1 + bits(match_model.length) + 8 * min(match_model.misses, 3)) << 32
            side = sum(values[at] << 8 * j for j, values in enumerate(sides))
            mixer.select(
                mix(mix(mix(i + 1, history & recent), derived & first), side & second)
                for i, (recent, first, second) in enumerate(contexts)
            )
            node = 0
            while node >= 0:
                node = children[2 * node + mixer.bit(node, min(node, 31))]
            out.append(-1 - node)
            rank = ranks[out[at]]
            volatility += (abs(rank - (history & mask)) * 16 - volatility) >> 3
            average += (rank * 16 - average) >> 2
            history = (history << width | rank) & WORD
            if uses_matches:
                match_model.update(out, history & (1 << match_order * width) - 1)
    return bytes(out)


@model(BYTE_MODELS, 35)
def nucleotides(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    if not cursor.number(1):
        return joined_bytes(cursor, lengths, sources)

    def read_runs(has_letters: bool) -> Runs:
        rows = Sources(cursor.number(sum(lengths)))
        return Runs(numbers(cursor, rows), numbers(cursor, rows), numbers(cursor, rows) if has_letters else [])

    lower, others = read_runs(False), read_runs(True)
    bases = decode_block(cursor.blob(), others.outside(sum(lengths)))
    return make_letters(bases, sum(lengths), lower, others)
