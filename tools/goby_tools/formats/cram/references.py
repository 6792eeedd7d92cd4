"""Finds the sequences that a CRAM needs and hands them to htslib, so that it never searches for them itself."""

import logging
import os
import re
import string
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path

from goby_py.errors import InputError
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.contig import Contig, Spool
from goby_py.sequences.local_references import by_digest, local_file
from goby_py.sequences.reference import Reference
from goby_tools.formats.bam.reference import Stated, find_sequence, stated_in, stated_sequences, usual_reference

_SEQUENCE_LINE = re.compile(rb"^@SQ\t[^\r\n]*", re.MULTILINE)
# What htslib would open: a UR, and an M5 that is no digest, which it takes for a file's name.
_LOCATIONS = re.compile(rb"\t(UR|M5(?!:[0-9a-fA-F]{32}(?:\t|$)))(:[^\t]*)")
_DIGEST = re.compile(rb"\tM5:[^\t]*")


def _indexed_file(reference: Reference, found: dict[str, Contig]) -> str | None:
    """Return the user's file if htslib can take it as it is. It would write an index beside one that has none."""
    if len(reference.paths) != 1 or any(reference.by_name.get(name) is not contig for name, contig in found.items()):
        return None
    path = os.path.abspath(reference.paths[0])
    return path if os.path.exists(f"{path}.fai") else None


def _find(sequences: Iterable[Stated], reference: Reference) -> dict[str, Contig]:
    return {item.name: contig for item in sequences if (contig := find_sequence(item, reference))}


def _link_local(md5: str, folder: str) -> bool:
    """htslib looks for a sequence in its own folder, under the digest as the header spells it."""
    if (path := local_file(md5.lower())) is not None and not os.path.exists(link := os.path.join(folder, md5)):
        os.symlink(path, link)
    return path is not None


def hide_locations(text: bytes) -> tuple[bytes, Callable[[bytes], bytes]]:
    """Return a SAM header with the tags that htslib would open renamed, and what undoes that."""
    used = set(re.findall(rb"(?=\t(..):)", text))
    names = map(bytes, product(string.ascii_lowercase.encode(), (string.digits + string.ascii_letters).encode()))
    aliases = dict(zip((b"UR", b"M5"), (name for name in names if name not in used), strict=False))
    if len(aliases) < 2:
        raise InputError("the header has too many kinds of tag")

    def shown(hidden: bytes) -> bytes:
        for tag, alias in aliases.items():
            hidden = hidden.replace(b"\t%b:" % alias, b"\t%b:" % tag)
        return hidden

    def hide(line: re.Match[bytes]) -> bytes:
        return _LOCATIONS.sub(lambda tag: b"\t" + aliases[tag[1]] + tag[2], line[0])

    return _SEQUENCE_LINE.sub(hide, text), shown


def for_reading(text: bytes, reference: Reference, folder: str) -> list[str]:
    """Return the arguments by which htslib finds the sequences of a CRAM with this header."""
    sequences = list(stated_in(text))
    if not all(item.md5 and local_file(item.md5.lower()) for item in sequences):
        reference = usual_reference(sequences, reference)
    found = _find(sequences, reference)
    for sequence in sequences:
        if sequence.md5 and sequence.name not in found:
            _link_local(sequence.md5, folder)
    if not found:
        return []
    if (path := _indexed_file(reference, found)) is None:
        with open(path := os.path.join(folder, "reference.fa"), "wb") as file:
            for name, contig in found.items():
                file.write(f">{name}\n".encode())
                file.writelines(contig.pieces())
                file.write(b"\n")
    return ["--reference", path]


def for_writing(
    header: BamHeader, known: Iterable[ReferenceSequence], reference: Reference, folder: str
) -> tuple[BamHeader, list[str] | None]:
    """Return the header to give htslib, and the arguments by which it finds the sequences: None if it has none.

    `known` has the digests of the sequences that the archive was stored against.
    """
    digests = {item.name: item.md5.hex() for item in known}
    sequences = [item._replace(md5=item.md5 or digests.get(item.name)) for item in stated_sequences(header)]
    if digests:
        reference = usual_reference(sequences, reference)
    found = _find(sequences, reference)
    local = {item.name: item.md5 for item in sequences if item.name not in found and _is_local(item, folder)}
    missing = [item.name for item in sequences if item.name not in found and item.name not in local]
    if missing and reference.paths:
        logging.getLogger("goby_py").warning(
            "%s lacks %d of the header's sequences, such as %s, so the CRAM holds the bases that it needs",
            *(reference, len(missing), missing[0]),
        )
    if not (found or (local and not missing)):
        return header, None
    # htslib writes the path of a FASTA file into UR, so a copy is given by its digests.
    if (path := _indexed_file(reference, found)) is None:
        for contig in found.values():
            with Path(folder, contig.identity[1].hex()).open("wb") as file:
                file.writelines(contig.pieces())
    digests = {name: contig.identity[1].hex() for name, contig in found.items()}
    digests |= {name: md5 for name, md5 in local.items() if md5}
    text = _SEQUENCE_LINE.sub(lambda line: _with_digest(line[0], digests), b"".join(_listing(header)))
    return BamHeader(text, header.sequences), [] if path is None else ["--reference", path]


def _is_local(sequence: Stated, folder: str) -> bool:
    """A file with other bases than its name says would give a CRAM that nobody can read."""
    md5 = (sequence.md5 or "").lower()
    return bool(md5 and by_digest(sequence.name, md5, Spool())) and _link_local(md5, folder)


def _listing(header: BamHeader) -> Iterator[bytes]:
    """Yield the text, with lines for the sequences if BAM's list alone has them."""
    yield (text := header.text.rstrip(b"\0"))
    if not _SEQUENCE_LINE.search(text):
        yield b"\n" * (text[-1:] not in b"\n")
        yield from (b"@SQ\tSN:%b\tLN:%d\n" % (name.rstrip(b"\0"), length) for name, length in header.sequences)


def _with_digest(line: bytes, digests: dict[str, str]) -> bytes:
    line = _LOCATIONS.sub(b"", line)
    if md5 := next((digests.get(item.name) for item in stated_in(line)), None):
        field = b"\tM5:" + md5.encode().lower()
        return _DIGEST.sub(field, line) if _DIGEST.search(line) else line + field
    return line
