"""References that the user's environment names. Nothing is fetched."""

import mmap
import os
import re
from functools import partial

from goby_py.errors import MissingReferenceError
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences.contig import Contig, Spool, slices
from goby_py.sequences.fasta import LEAST_MAPPED
from goby_py.sequences.fasta_index import FastaIndex, Span
from goby_py.sequences.mapped_contig import MappedContig

_URL = re.compile(r"(?:^|(?<=:))\|?(?:URL=)?[A-Za-z][\w+.-]*::?//[^:/]*(?::+\d+)?[^:]*")
_PLACEHOLDER = re.compile(r"%(\d{0,2})s")


def local_file(md5: str) -> str | None:
    """Return the file that REF_CACHE or a folder in REF_PATH has for this digest. URLs are passed over."""
    listed = _URL.sub("", os.environ.get("REF_PATH", "")).replace("::", "\0").split(":")
    patterns = [os.environ.get("REF_CACHE", ""), *(item.replace("\0", ":").removeprefix("|") for item in listed)]
    return next(filter(os.path.isfile, (_filled(pattern, md5) for pattern in patterns if pattern)), None)


def _filled(pattern: str, md5: str) -> str:
    """%2s takes two digits and %s the rest. Any that are left name a file in the folder."""

    def digits(found: re.Match[str]) -> str:
        nonlocal md5
        count = int(found[1] or len(md5))
        taken, md5 = md5[:count], md5[count:]
        return taken

    path = _PLACEHOLDER.sub(digits, pattern)
    return os.path.abspath(os.path.join(path, md5))


def by_digest(wanted: ReferenceSequence, spool: Spool) -> Contig | None:
    """Such a file has the bases alone."""
    if (path := local_file(wanted.md5.hex())) is None:
        return None
    with open(path, "rb") as file:
        if (status := os.fstat(file.fileno())).st_size < LEAST_MAPPED:
            contig = Contig(wanted.name, partial(slices, text := file.read(), 0, len(text)), len(text), spool)
        else:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            contig = MappedContig(Span(wanted.name, 0, len(mapped)), mapped, FastaIndex(path, status), spool)
    if contig.identity[1] != wanted.md5:
        raise MissingReferenceError(
            f"{path} is the wrong reference: its bases have MD5 {contig.identity[1].hex()}", "reference"
        )
    return contig if contig.identity[0] == wanted.length else None


def usual_files() -> list[str]:
    """Return the files that GOBY_REFERENCE lists."""
    paths = list(filter(None, os.environ.get("GOBY_REFERENCE", "").split(os.pathsep)))
    for path in paths:
        if not os.path.isfile(path):
            raise MissingReferenceError(f"GOBY_REFERENCE lists {path}, which is not a file", "reference")
    return paths
