"""entropy.md: the range coder, its tables, the mixer and rANS."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from itertools import accumulate

from basics import WORD, Cursor, K, Numbers, bits, i32, require


class RangeCoder:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.low, self.size = self.next_bytes(7), 1 << 56

    def next_bytes(self, count: int) -> int:
        self.at += count
        return int.from_bytes(self.data[self.at - count : self.at].ljust(count, b"\0"))

    def decide(self, probability: int) -> int:
        split = (self.size >> 16) * probability
        bit = int(self.low < split)
        self.low, self.size = (self.low, split) if bit else (self.low - split, self.size - split)
        self.refill()
        return bit

    def raw(self, count: int) -> int:
        value = 0
        while count > 0:
            step = min(count, 16)
            count, self.size = count - step, self.size >> step
            part = min(self.low // self.size, (1 << step) - 1)
            self.low, value = self.low - part * self.size, value << step | part
            self.refill()
        return value

    def refill(self) -> None:
        if self.size < 1 << 24:
            self.low, self.size = (self.low & 0xFFFFFF) << 32 | self.next_bytes(4), self.size << 32


def squash_table() -> dict[int, int]:
    table, power = {}, 1 << 48
    for x in range(3072):
        table[x] = min((2**65 // (2**48 + power) + 1) >> 1, 65535)
        table[-x] = 65536 - table[x]
        power = power * 280377609773054 >> 48
    return table


SQUASH = squash_table()
STRETCH = [bisect_left(range(-3071, 3072), 16 * i + 8, key=SQUASH.__getitem__) - 3071 for i in range(4096)]
CONFIDENCE = [bisect_right((1, 2, 3, 5, 9, 20, 64), count) for count in range(1024)]


def clip(logit: int) -> int:
    return min(max(logit, -3071), 3071)


@cache
def log2(value: int) -> int:
    whole = bits(value) - 1
    x, fraction = (value << 12 >> whole) << 18, 0
    for _ in range(13):
        x = x * x >> 30
        carry = x >> 31
        fraction, x = 2 * fraction + carry, x >> carry
    return whole * 4096 + ((fraction + 1) >> 1)


class Mixer:
    def __init__(self, data: bytes, inputs: int, table_bits: int, count_limit: int, learning_rate: int) -> None:
        self.coder = RangeCoder(data)
        self.table_bits, self.count_limit, self.learning_rate = table_bits, count_limit, learning_rate
        self.counters: dict[int, tuple[int, int]] = defaultdict(lambda: (0, 0))
        self.weights: dict[tuple[int, int, int], int] = defaultdict(lambda: 65536 * (inputs + 3) // (4 * inputs))
        self.slots: Numbers = []

    def select(self, contexts: Iterable[int]) -> None:
        self.slots = [(context * K & WORD) >> 64 - self.table_bits for context in contexts]

    def bit(self, node: int, weight_set: int) -> int:
        total = 0
        for which, slot in enumerate(self.slots):
            estimate, count = self.counters[slot + node]
            total += self.weights[weight_set, which, CONFIDENCE[count]] * STRETCH[(estimate >> 10) + 2048]
        probability = SQUASH[clip(total >> 16)]
        bit = self.coder.decide(probability)
        error = ((bit << 16) - probability) * self.learning_rate
        for which, slot in enumerate(self.slots):
            estimate, count = self.counters[slot + node]
            weight = weight_set, which, CONFIDENCE[count]
            self.weights[weight] = i32(self.weights[weight] + (error * STRETCH[(estimate >> 10) + 2048] + 2**19 >> 20))
            estimate += ((2**21 - 1 if bit else -(2**21)) - estimate) * (131072 // (2 * count + 3)) >> 16
            self.counters[slot + node] = estimate, min(count + 1, self.count_limit)
        return bit


def decode_rans(
    data: bytes, size: int, lanes: int, looks_back: bool, tables: list[Numbers], choose: Callable[[bytearray, int], int]
) -> bytes:
    """`tables` are frequencies by byte. `choose` gives the table for a place, from the bytes before it."""
    cursor, out, length = Cursor(data, rule="coded-data"), bytearray(size), size // lanes
    head, escape, escaped = min(3, length) * looks_back, sum(tables[0]), bytearray()
    for at in [*(j * length + i for j in range(lanes) for i in range(head)), *range(lanes * length, size)]:
        out[at] = cursor.fixed(1)
    states = [cursor.fixed(4) for _ in range(lanes)]
    require(max(states) < 2**31, "coded-data", "a state is too large")
    firsts = [list(accumulate(frequencies, initial=0)) for frequencies in tables]
    for i in range(head, length):
        for j in range(lanes):
            at = j * length + i if looks_back else i * lanes + j
            x, slot = divmod(states[j], escape + 1)
            if slot < escape:
                table = choose(out, at)
                out[at] = bisect_right(firsts[table], slot) - 1
                x = tables[table][out[at]] * x + slot - firsts[table][out[at]]
            else:
                require(len(escaped) < len(data), "coded-data", "the escaped bytes are used up")
                out[at] = data[-1 - len(escaped)]
                escaped.append(out[at])
            states[j] = x << 16 | cursor.fixed(2) if x < 2**15 else x
    require(states == [2**15] * lanes, "coded-data", "a lane does not end in its starting state")
    cursor.fixed(len(escaped))
    cursor.finish()
    return bytes(out)
