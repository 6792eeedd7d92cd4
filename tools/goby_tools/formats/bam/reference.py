"""Matches the sequences of a BAM header with those of a reference."""

import logging
import re
from collections.abc import Iterable

from goby_py.bam_header import BamHeader
from goby_py.errors import MissingReferenceError
from goby_py.reference import Reference
from goby_py.schemas.container_pb2 import ReferenceSequence


def match_reference(header: BamHeader, reference: Reference) -> list[ReferenceSequence]:
    """Return the sequences that `reference` has. One that contradicts the header is an error."""
    if not reference.paths or not header.sequences:
        return []
    stated, found, missing = dict(_digests(header)), [], []
    for index, (name, (_, length)) in enumerate(zip(header.names, header.sequences, strict=True)):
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
            f"{reference} is the wrong reference: it has none of the header's sequences, such as {missing[0]}",
            "reference",
        )
    if missing:
        logging.getLogger("goby_py").warning(
            "%s lacks %d of the header's sequences, such as %s; reads on those are stored without it",
            *(reference, len(missing), missing[0]),
        )
    return found


def _digests(header: BamHeader) -> Iterable[tuple[str, str]]:
    for line in re.findall(r"^@SQ\t.*", header.text.decode(errors="replace"), re.MULTILINE):
        name, digest = re.search(r"\tSN:([^\t]+)", line), re.search(r"\tM5:([0-9a-fA-F]{32})\b", line)
        if name and digest:
            yield name[1], digest[1].lower()
