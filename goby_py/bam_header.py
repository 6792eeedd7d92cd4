"""The source header of alignments, as BAM has it: SAM text, then the list of reference sequences."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO

from goby_py import limits
from goby_py.errors import InputError

MAGIC = b"BAM\x01"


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
        text = take(number())
        return cls(text, tuple((take(number()), number()) for _ in range(number())))

    @classmethod
    def parse(cls, data: bytes) -> "BamHeader":
        """An archive that a program wrote may have no header, which reads as an empty one."""
        return cls.read(BytesIO(data).read) if data else cls(b"", ())

    def serialize(self) -> bytes:
        parts = [MAGIC, struct.pack("<I", len(self.text)), self.text, struct.pack("<I", len(self.sequences))]
        for name, length in self.sequences:
            parts += [struct.pack("<I", len(name)), name, struct.pack("<I", length)]
        return b"".join(parts)

    @cached_property
    def names(self) -> list[str]:
        return [name.rstrip(b"\0").decode(errors="replace") for name, _ in self.sequences]
