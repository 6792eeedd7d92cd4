"""codecs.md, "Operands": the columns that a model may predict from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from basics import Cursor, Numbers, Refused, Strings, bits, hash_of, require, sign

VALUE, SIZE, CHANGED, INDEX, REMAINING, LINK, TEXT, SWITCH = range(8)
LOCAL_IDS = range(1, 32)
ROW_ABOVE = 8 * LOCAL_IDS[-1] + LINK
"""Operand 253 of a grid."""


def unknown(operand: int) -> NoReturn:
    raise Refused(f"unknown operand {operand} [rule operand]")


def summary(item: int | bytes, view: int) -> int:
    if isinstance(item, bytes):
        return len(item) if view == SIZE else hash_of(item)
    dropped = max(bits(abs(item)) - 2, 0)
    return sign(item) * (2 * dropped + (abs(item) >> dropped)) if view == SIZE else item


@dataclass(frozen=True)
class Sources:
    """`Sources(n)` is the specification's `none(n)`."""

    rows: int
    find: Callable[[int], Numbers] = unknown
    strings: Callable[[int], Strings] = unknown
    nested: Callable[[Cursor, int], Strings] | None = None
    """For a serialized column: decodes a payload that holds the given number of its messages."""
    shared: Sequence[bytes] = ()
    """The shared payloads that the chunk needs."""

    def numbers(self, operand: int) -> Numbers:
        if operand & 7 != CHANGED:
            return self.find(operand)
        values = self.find(operand - CHANGED)
        return [int(row == 0 or value != values[row - 1]) for row, value in enumerate(values)]

    def links(self, operand: int) -> Numbers:
        require(operand & 7 == LINK, "operand", f"operand {operand} is no link")
        return self.find(operand)

    def subset(self, rows: Sequence[int]) -> "Sources":
        def pick(column: list[Any]) -> list[Any]:
            return [column[row] for row in rows]

        def find(operand: int) -> Numbers:
            values = pick(self.find(operand))
            if operand & 7 != LINK:
                return values
            first = {row: place for place, row in reversed(list(enumerate(rows)))}
            return [place - first.get(rows[place] - back, place) if back else 0 for place, back in enumerate(values)]

        return replace(self, rows=len(rows), find=find, strings=lambda operand: pick(self.strings(operand)))

    def plus(self, *parts: Numbers) -> "Sources":
        def find(operand: int) -> Numbers:
            stream, view = divmod(operand, 8)
            if 1 <= stream <= len(parts) and view <= SIZE:
                return [summary(value, view) for value in parts[stream - 1]]
            return self.find(operand)

        return replace(self, find=find)

    def reverse(self, strings: Strings, switch: int) -> Strings:
        return [string[::-1] if on else string for string, on in zip(strings, self.numbers(switch), strict=True)]

    def reversed(self, switch: int) -> "Sources":
        return replace(self, strings=lambda operand: self.reverse(self.strings(operand), switch))


def grid(rows: int, width: int) -> Sources:
    above = [width * (row >= width) for row in range(rows)]
    linked = Sources(rows, lambda operand: above if operand == ROW_ABOVE else unknown(operand))
    return linked.plus([row % width for row in range(rows)])
