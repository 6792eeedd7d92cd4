"""The BAM header: SAM text, then the list of reference sequences."""

import logging
import re
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from io import BytesIO

from goby_py import limits
from goby_py.errors import InputError, MissingReferenceError
from goby_py.reference import Reference
from goby_py.schemas.container_pb2 import ReferenceSequence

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

    @property
    def names(self) -> list[str]:
        return [name.rstrip(b"\0").decode(errors="replace") for name, _ in self.sequences]

    def match(self, reference: Reference) -> list[ReferenceSequence]:
        """Return the sequences that `reference` has. One that contradicts this header is an error."""
        if not reference.paths or not self.sequences:
            return []
        stated, found, missing = dict(self._digests()), [], []
        for index, (name, (_, length)) in enumerate(zip(self.names, self.sequences, strict=True)):
            contig = reference.by_name.get(name)
            if contig is None and name in stated:
                contig = next((item for item in reference.contigs if item.identity[1].hex() == stated[name]), None)
            if contig is None:
                missing.append(name)
                continue
            actual, md5 = contig.identity
            wrong = f"{reference} is the wrong reference: its {name} has"
            if actual != length:
                raise MissingReferenceError(f"{wrong} {actual:,} bases, and the header says {length:,}")
            if stated.get(name, md5.hex()) != md5.hex():
                raise MissingReferenceError(f"{wrong} MD5 {md5.hex()}, and the header says {stated[name]}")
            found.append(ReferenceSequence(index=index, name=name, length=length, md5=md5))
        if not found:
            raise MissingReferenceError(
                f"{reference} is the wrong reference: it has none of the header's sequences, such as {missing[0]}"
            )
        if missing:
            logging.getLogger("goby_py").warning(
                "%s lacks %d of the header's sequences, such as %s; reads on those are stored without it",
                *(reference, len(missing), missing[0]),
            )
        return found

    def _digests(self) -> Iterable[tuple[str, str]]:
        for line in re.findall(r"^@SQ\t.*", self.text.decode(errors="replace"), re.MULTILINE):
            name, digest = re.search(r"\tSN:([^\t]+)", line), re.search(r"\tM5:([0-9a-fA-F]{32})\b", line)
            if name and digest:
                yield name[1], digest[1].lower()
