"""The source header of alignments, as BAM has it: SAM text, then the list of reference sequences."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from io import BytesIO

from goby_py import limits
from goby_py.errors import InputError

MAGIC = b"BAM\x01"

_FIRST_LINE = re.compile(rb"(@HD\b[^\r\n\0]*)\r?\n?")


def value_of(line: bytes, key: bytes) -> bytes | None:
    """Return a field of a header line."""
    found = re.search(rb"\t%s:([^\t]*)" % key, line)
    return found[1] if found else None


@dataclass(frozen=True)
class BamHeader:
    text: bytes
    sequences: tuple[tuple[bytes, int], ...]
    """Each name, with its final NUL, and its length."""

    @classmethod
    def read(cls, read: Callable[[int], bytes]) -> "BamHeader":
        """`read` returns fewer bytes than asked for only at the end of the file."""

        def take(size: int) -> bytes:
            if size > limits.CHUNK_BYTES:
                raise InputError(f"the BAM header claims a part of {size:,} bytes")
            if len(data := read(size)) < size:
                raise InputError("the file is cut short, within the BAM header")
            return data

        def number() -> int:
            return int.from_bytes(take(4), "little")

        if take(4) != MAGIC:
            raise InputError("expected a BAM header")
        text, count, sequences = take(number()), number(), []
        size = number() if count else 0
        for left in reversed(range(count)):
            # One read takes a name, its sequence's length and the size of the next name.
            entry = take(size + (8 if left else 4))
            sequences.append((entry[:size], int.from_bytes(entry[size : size + 4], "little")))
            size = int.from_bytes(entry[size + 4 :], "little")
        return cls(text, tuple(sequences))

    @staticmethod
    @lru_cache(maxsize=2)
    def parse(data: bytes) -> "BamHeader":
        """An archive that a program wrote may have no header, which reads as an empty one."""
        return BamHeader.read(BytesIO(data).read) if data else BamHeader(b"", ())

    def serialize(self) -> bytes:
        return self._serialized

    @cached_property
    def _serialized(self) -> bytes:
        parts = [MAGIC, struct.pack("<I", len(self.text)), self.text, struct.pack("<I", len(self.sequences))]
        for name, length in self.sequences:
            parts += [struct.pack("<I", len(name)), name, struct.pack("<I", length)]
        return b"".join(parts)

    @cached_property
    def names(self) -> list[str]:
        return [name.rstrip(b"\0").decode(errors="replace") for name, _ in self.sequences]

    @property
    def lines(self) -> list[bytes]:
        return [line for line in self.text.rstrip(b"\0").splitlines() if line]

    @cached_property
    def indices(self) -> dict[str, int]:
        """By each name that a sequence goes by: its index. A name of its own outranks another's AN."""
        own = {name: index for index, name in reversed(list(enumerate(self.names)))}
        others: dict[str, int] = {}
        for line in self.lines if b"\tAN:" in self.text else ():
            name, aliases = ((value_of(line, key) or b"").decode(errors="replace") for key in (b"SN", b"AN"))
            if line.startswith(b"@SQ\t") and name in own:
                for alias in filter(None, aliases.split(",")):
                    others.setdefault(alias, own[name])
        return others | own

    @cached_property
    def digests(self) -> dict[str, str]:
        """By name: the M5 of each sequence that has one."""
        lines = (line for line in self.lines if line.startswith(b"@SQ\t") and b"\tM5:" in line)
        pairs = ([(value_of(line, key) or b"").decode(errors="replace") for key in (b"SN", b"M5")] for line in lines)
        return {name: md5.lower() for name, md5 in pairs}

    def stated(self, key: bytes) -> str | None:
        """Return a field of the @HD line."""
        found = _FIRST_LINE.match(self.text)
        value = value_of(found[1], key) if found else None
        return None if value is None else value.decode(errors="replace")

    def with_order(self, order: str | None, sub_order: str | None = None) -> "BamHeader":
        """Return the header with this SO and SS, and with no other claim about the order of records."""
        found = _FIRST_LINE.match(self.text)
        line, rest = (found[1], self.text[found.end() :]) if found else (b"@HD\tVN:1.6", self.text)
        field = b"" if order is None else b"\tSO:" + order.encode()
        line, replaced = re.subn(rb"\tSO:[^\t]*", lambda _: field, re.sub(rb"\t(GO|SS):[^\t]*", b"", line))
        line += field * (not replaced) + (f"\tSS:{order}:{sub_order}".encode() if sub_order else b"")
        return BamHeader(line + b"\n" + rest, self.sequences)

    def for_joined_records(self, are_sorted: bool) -> "BamHeader":
        """Return the header less the claims that records put end to end may break. `are_sorted` is by position."""
        order = self.stated(b"SO")
        if order == "queryname" or (order == "coordinate" and not are_sorted):
            return self.with_order("unsorted")
        return self.with_order(order) if self.stated(b"GO") or self.stated(b"SS") else self
