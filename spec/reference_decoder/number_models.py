"""models.md, "Numbers". Values wrap around to 64 bits in `recipes.numbers`."""

import struct
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

from basics import WORD, BitString, Cursor, K, Numbers, bits, mix, require, spans, unzigzag, within
from entropy import Mixer
from recipes import NUMBER_MODELS, joined_bytes, model, numbers
from sources import Sources

Item = TypeVar("Item")


def read_scale(cursor: Cursor) -> Callable[[Numbers], Numbers]:
    base, (step, signed) = cursor.signed(), divmod(cursor.number(), 2)
    return lambda codes: [base + step * (unzigzag(code) if signed else code) for code in codes]


@model(NUMBER_MODELS, 0)
def constant(cursor: Cursor, sources: Sources) -> Numbers:
    return [cursor.signed()] * sources.rows


@model(NUMBER_MODELS, 1)
def minimal_binary(cursor: Cursor, sources: Sources) -> Numbers:
    scale, largest, data = read_scale(cursor), cursor.number(), BitString(cursor.blob())
    if 0 < largest < 2**56:
        width, codes = bits(largest) - 1, []
        short = (2 << width) - largest - 1
        for _ in range(sources.rows):
            code = data.take(width)
            codes.append(code if code < short else 2 * code + data.take(1) - short)
    else:
        codes = [data.take(64) for _ in range(sources.rows)]
    data.finish()
    return scale(codes)


@model(NUMBER_MODELS, 2)
def runs(cursor: Cursor, sources: Sources) -> Numbers:
    stored = numbers(cursor, Sources(cursor.number(sources.rows - 1) + 1))
    lengths = within((length + 1 for length in stored), sources.rows)
    require(all(lengths) and sum(lengths) == sources.rows, "coded-data", "the runs do not fill the rows")
    values = numbers(cursor, sources.subset([span.start for span in spans(lengths)]))
    return [value for value, length in zip(values, lengths, strict=True) for _ in range(length)]


@model(NUMBER_MODELS, 3)
def buckets(cursor: Cursor, sources: Sources) -> Numbers:
    scale, precision, codes = read_scale(cursor), cursor.number(7), []
    tops, low_bits = joined_bytes(cursor, [sources.rows], Sources(1)), BitString(cursor.blob())
    for bucket in tops:
        dropped = max((bucket >> precision) - 1, 0)
        require(dropped < 64, "coded-data", "a bucket is too wide")
        codes.append((bucket - (dropped << precision)) << dropped | low_bits.take(dropped))
    low_bits.finish()
    return scale(codes)


@model(NUMBER_MODELS, 4)
def adaptive(cursor: Cursor, sources: Sources) -> Numbers:
    scale, first_new, widest = read_scale(cursor), cursor.number(2**32), cursor.number(64)
    depth, guess = divmod(cursor.number(127), 4)
    table_bits, count_limit_bits = divmod(cursor.number(399), 16)
    require(guess <= 2 and table_bits >= 10 and count_limit_bits <= 10, "model", "a setting is out of range")
    contexts = []
    for _ in range(cursor.number(11) + 1):
        count, lags = divmod(cursor.number(127), 16)
        contexts.append((lags, [sources.numbers(cursor.number()) for _ in range(count)]))
    link = sources.links(cursor.number()) if any(lags & 4 for lags, _ in contexts) else [0] * sources.rows
    mixer = Mixer(cursor.blob(), len(contexts), table_bits, (1 << count_limit_bits) - 1, 6)
    last: dict[int, int] = defaultdict(int)
    codes, next_new = [0, 0], max(first_new - 1, 0)
    for row in range(sources.rows):
        earlier = {1: codes[-1], 2: codes[-2], 4: codes[-link[row]] if link[row] else -1, 8: bits(codes[-1])}
        hashes = []
        for which, (lags, operands) in enumerate(contexts):
            state = 0
            for operand in operands:
                state = (state + operand[row]) * K & WORD
            state = mix(which + 1, state)
            for lag, value in earlier.items():
                state = mix(state, value) if lags & lag else state
            hashes.append(state)
        mixer.select(hashes)
        memory = hashes[0] & (1 << table_bits - 3) - 1
        if guess and mixer.bit(0, 0):
            code = last[memory]
        elif first_new and mixer.bit(1, 1):
            code = next_new
        else:
            code = spelled_code(mixer, hashes, widest, depth)
        next_new += code == next_new
        if guess == 2:
            last[memory] = code
        codes.append(code)
    return scale(codes[2:])


def spelled_code(mixer: Mixer, hashes: Numbers, widest: int, depth: int) -> int:
    node = 1
    for _ in range(bits(widest)):
        node = 2 * node + mixer.bit(1 + node, 2)
    length = min(node - (1 << bits(widest)), 64)
    stored = max(length - 1 - depth, 0)
    known, node = min(length, 1), 16
    for place in range(length - 2, stored - 1, -1):
        if node >= 16:
            node = 1
            mixer.select(mix(state, known << 6 | place) for state in hashes)
        bit = mixer.bit(node, 3)
        known, node = 2 * known + bit, 2 * node + bit
    return known << stored | mixer.coder.raw(stored)


@model(NUMBER_MODELS, 5)
def delta(cursor: Cursor, sources: Sources) -> Numbers:
    link, values = cursor.number(), [cursor.signed()]
    backs = sources.links(link) if link else [0] * sources.rows
    for row, step in enumerate(numbers(cursor, sources.subset(range(1, sources.rows))), 1):
        values.append(values[row - max(backs[row], 1)] + step)
    return values


@model(NUMBER_MODELS, 6)
def residual(cursor: Cursor, sources: Sources) -> Numbers:
    terms = [(sources.numbers(cursor.number()), cursor.signed()) for _ in range(cursor.number(8))]
    rest = numbers(cursor, sources)
    return [value + sum(operand[row] * factor for operand, factor in terms) for row, value in enumerate(rest)]


@model(NUMBER_MODELS, 7)
def ranks(cursor: Cursor, sources: Sources) -> Numbers:
    distinct = numbers(cursor, Sources(cursor.number(sources.rows - 1) + 1))
    return [distinct[index] for index in within(numbers(cursor, sources), len(distinct) - 1)]


@model(NUMBER_MODELS, 8)
def decimal(cursor: Cursor, sources: Sources) -> Numbers:
    decimals, wide = divmod(cursor.number(45), 2)
    units = numbers(cursor, sources)
    return [
        int.from_bytes(struct.pack(">d" if wide else ">f", float(unit) / float(10**decimals))) + error
        for unit, error in zip(units, numbers(cursor, sources.plus(units)), strict=True)
    ]


def follow_links(cursor: Cursor, sources: Sources, read: Callable[[Cursor, Sources], list[Item]]) -> list[Item]:
    backs = sources.links(cursor.number())
    linked = [row for row, back in enumerate(backs) if back]
    repeats = {row for row, flag in zip(linked, numbers(cursor, sources.subset(linked)), strict=True) if flag}
    stored = iter(read(cursor, sources.subset([row for row in range(sources.rows) if row not in repeats])))
    values: list[Item] = []
    for row, back in enumerate(backs):
        values.append(values[row - back] if row in repeats else next(stored))
    return values


@model(NUMBER_MODELS, 9)
def linked_numbers(cursor: Cursor, sources: Sources) -> Numbers:
    return follow_links(cursor, sources, numbers)
