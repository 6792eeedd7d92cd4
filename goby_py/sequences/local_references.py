"""References that the user's environment names. Nothing is fetched."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from goby_py import cache_files
from goby_py.errors import MissingReferenceError
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences.contig import Contig, Copy, Spool, Text
from goby_py.sequences.fasta import contig_at, glance_at, mapped
from goby_py.sequences.fasta_index import FastaIndex, Span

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


def _opened(path: str, name: str) -> tuple[Span, Text, FastaIndex | None]:
    """Such a file has the bases alone."""
    with open(path, "rb") as file:
        text, index = mapped(path, file)
    return Span.of(name, 0, len(text), 0, 0), text, index


def by_digest(name: str, md5: str, spool: Spool) -> Contig | None:
    """A file with other bases than its name says is an error."""
    if (path := local_file(md5)) is None:
        return None
    contig = contig_at(*_opened(path, name), spool)
    if (found := contig.identity[1].hex()) != md5:
        raise MissingReferenceError(f"{path} is the wrong reference: its bases have MD5 {found}", "reference")
    return contig


def glance(wanted: ReferenceSequence) -> Copy | None:
    """As `ReferenceFile.glance`."""
    if (path := local_file(wanted.md5.hex())) is None:
        return None
    span, text, index = _opened(path, wanted.name)
    return None if index is None else glance_at(span, text, wanted.length)


def usual_files() -> list[str]:
    """Return the files that GOBY_REFERENCE lists."""
    paths = list(filter(None, os.environ.get("GOBY_REFERENCE", "").split(os.pathsep)))
    for path in paths:
        if not os.path.isfile(path):
            raise MissingReferenceError(f"GOBY_REFERENCE lists {path}, which is not a file", "reference")
    return paths


def remember(md5: bytes, paths: Sequence[str]) -> None:
    """Note which files have these bases. A script may give the reference of reads only when it stores them."""
    cache_files.write(_note(md5), json.dumps(list(map(os.path.realpath, paths))).encode())


def remembered_files(md5: bytes) -> list[str]:
    return list(filter(os.path.isfile, json.loads(cache_files.find([_note(md5)]) or "[]")))


def _note(md5: bytes) -> Path:
    return cache_files.users_cache() / "paths" / f"{md5.hex()[:32]}.paths"
