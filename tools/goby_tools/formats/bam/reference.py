"""Matches the sequences of a BAM header with those of a reference."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from goby_py.errors import MissingReferenceError
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.contig import Contig
from goby_py.sequences.reference import Reference

LONGEST_LISTED = (1 << 32) - 1
"""What BAM's list gives for a sequence this long or longer. The text then has its length."""


class Stated(NamedTuple):
    """What a header says of a sequence."""

    name: str
    length: int | None
    md5: str | None


def stated_in(text: bytes) -> Iterator[Stated]:
    for line in re.findall(r"^@SQ\t.*", text.decode(errors="replace"), re.MULTILINE):
        if name := re.search(r"\tSN:([^\t\r]+)", line):
            length, md5 = re.search(r"\tLN:([0-9]{1,18})\b", line), re.search(r"\tM5:([0-9a-fA-F]{32})\b", line)
            yield Stated(name[1], int(length[1]) if length else None, md5[1] if md5 else None)


def stated_sequences(header: BamHeader) -> Iterator[Stated]:
    lines = {item.name: item for item in stated_in(header.text)}
    for name, (_, length) in zip(header.names, header.sequences, strict=True):
        line = lines.get(name, Stated(name, None, None))
        yield line._replace(length=max(length, line.length or 0) if length == LONGEST_LISTED else length)


def find_sequence(stated: Stated, reference: Reference) -> Contig | None:
    """Go by the digest, or else by the name. A match by name that contradicts the header is an error."""
    contig = reference.by_name.get(stated.name)
    if stated.md5 and (contig is None or contig.identity[1].hex() != stated.md5.lower()):
        contig = reference.with_digest(bytes.fromhex(stated.md5)) or contig
    if contig is not None:
        (length, md5), wrong = contig.identity, f"{reference} is the wrong reference: its {stated.name} has"
        if stated.length not in (None, length):
            raise MissingReferenceError(f"{wrong} {length:,} bases, and the header says {stated.length:,}")
        if stated.md5 and stated.md5.lower() != md5.hex():
            raise MissingReferenceError(f"{wrong} MD5 {md5.hex()}, and the header says {stated.md5.lower()}")
    return contig


def usual_reference(sequences: Sequence[Stated], reference: Reference) -> Reference:
    """Return `reference` if it was given, or else the first file in GOBY_REFERENCE that has the most of these.

    One that contradicts them is of another genome, and is passed over.
    """
    best, most = reference, 0
    for usual in () if reference.paths or not sequences else reference.usual_files():
        with suppress(MissingReferenceError):
            if (count := sum(find_sequence(stated, usual) is not None for stated in sequences)) > most:
                best, most = usual, count
        if most == len(sequences):
            break
    return best


def match_reference(header: BamHeader, reference: Reference) -> list[ReferenceSequence]:
    """Return the sequences that `reference` has. One that contradicts the header is an error."""
    if not reference.paths or not header.sequences:
        return []
    found, missing = [], []
    for index, stated in enumerate(stated_sequences(header)):
        if (contig := find_sequence(stated, reference)) is None:
            missing.append(stated.name)
        else:
            found.append(ReferenceSequence(index=index, name=stated.name, length=stated.length, md5=contig.identity[1]))
    if not found:
        raise MissingReferenceError(
            f"{reference} is the wrong reference: it has none of the header's sequences, such as {missing[0]}",
            "reference",
        )
    if missing:
        logging.getLogger("goby_py").warning(
            "%s lacks %d of the header's sequences, such as %s; reads on those are stored without it",
            *(reference, len(missing), missing[0]),
        )
    return found
