"""The notation of README.md, and the primitives of codecs.md."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import zstandard

K = 0x2545F4914F6CDD1D
WORD = (1 << 64) - 1
MOST_BYTES = 1 << 30

Numbers = list[int]
Strings = list[bytes]

LETTERS = bytes(dict.fromkeys([*b"ACGTN", *range(256)]))
COMPLEMENT = bytes.maketrans(b"ATCGMKRYVBHDatcgmkryvbhd", b"TAGCKMYRBVDHtagckmyrbvdh")


class Refused(Exception):
    """The file breaks a rule of rules.md."""


def require(condition: object, rule: str, cause: str) -> None:
    if not condition:
        raise Refused(f"{cause} [rule {rule}]")


def within(values: Iterable[int], most: int) -> Numbers:
    listed = list(values)
    require(all(0 <= value <= most for value in listed), "range", f"a number is not between 0 and {most}")
    return listed


def i64(value: int) -> int:
    return (value + (1 << 63) & WORD) - (1 << 63)


def i32(value: int) -> int:
    return (value + (1 << 31) & 0xFFFFFFFF) - (1 << 31)


def bits(value: int) -> int:
    return (value & WORD).bit_length()


def sign(value: int) -> int:
    return (value > 0) - (value < 0)


def unzigzag(value: int) -> int:
    return (value & WORD) >> 1 ^ -(value & 1)


def mix(state: int, value: int) -> int:
    """The result is unsigned."""
    state = (state ^ value) * K & WORD
    return state ^ state >> 32


def hash_of(string: bytes) -> int:
    state = len(string)
    for at in range(0, len(string), 8):
        state = mix(state, int.from_bytes(string[at : at + 8], "little"))
    return i64(state)


def spans(counts: Iterable[int]) -> list[range]:
    """Return consecutive ranges from 0, with the counts as their lengths."""
    return [range(start, end) for start, end in pairwise(accumulate(counts, initial=0))]


def cut(data: bytes, lengths: Iterable[int]) -> Strings:
    return [data[span.start : span.stop] for span in spans(lengths)]


def unzstd(frame: bytes) -> bytes:
    try:
        within([zstandard.frame_content_size(frame)], MOST_BYTES)
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError:
        raise Refused("the Zstandard frame is malformed [rule compression]") from None


class Cursor:
    def __init__(self, data: bytes, tables: Sequence[bytes] = (), depth: int = 0, rule: str = "recipe-length") -> None:
        self.data, self.at = data, 0
        self.tables = tables
        self.depth = depth
        self.rule = rule
        """The rule to report if the data is too short or too long."""

    @property
    def more(self) -> bool:
        return self.at < len(self.data)

    def take(self, size: int) -> bytes:
        self.at += size
        require(self.at <= len(self.data), self.rule, "the data is cut short")
        return self.data[self.at - size : self.at]

    def fixed(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def number(self, most: int = WORD) -> int:
        value, shift, byte = 0, 0, 128
        while byte >= 128:
            require(shift < 70, self.rule, "a number is too long")
            byte = self.fixed(1)
            value, shift = value | (byte & 127) << shift, shift + 7
        return within([value], most)[0]

    def signed(self) -> int:
        return unzigzag(self.number())

    def blob(self) -> bytes:
        return self.take(self.number())

    def inner(self) -> "Cursor":
        return Cursor(self.blob(), self.tables, self.depth)

    def table(self) -> bytes:
        place = self.number(len(self.tables))
        return self.tables[place - 1] if place else self.blob()

    def finish(self) -> None:
        require(not self.more, self.rule, "bytes are left over")


class BitString:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> int:
        word = int.from_bytes(self.data[self.at >> 3 : (self.at >> 3) + 9], "little") >> (self.at & 7)
        self.at += count
        return word & (1 << count) - 1

    def finish(self) -> None:
        require((self.at + 7) // 8 == len(self.data), "coded-data", "the bits do not end in the last byte")
