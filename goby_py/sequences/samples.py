"""The samples of a collection, which are named after their files."""

import os
from collections.abc import Sequence
from difflib import get_close_matches

from goby_py.errors import UsageError
from goby_py.schemas.container_pb2 import TextFile

COMPRESSION_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz", ".zst")
FASTA_SUFFIXES = (".fa", ".fasta", ".fna", ".fas", ".faa", ".ffn", ".fsa", ".mfa", ".csfasta")
_NAMES_SHOWN = 10


def _without(name: str, suffixes: Sequence[str]) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in suffixes else name


def file_name_of(name: str) -> str:
    """Return the name that a file is stored and restored under."""
    return _without(name, COMPRESSION_SUFFIXES).encode(errors="replace").decode()


def sample_name(file_name: str) -> str:
    return _without(file_name, FASTA_SUFFIXES)


def find_sample(files: Sequence[TextFile], wanted: str | None) -> int:
    """Return the number of a sample, given its name or its file's. None will do where there is just one."""
    names = [sample_name(file.name) for file in files]
    for number, file in enumerate(files):
        if wanted in (names[number], file.name):
            return number
    if wanted is None and len(files) <= 1:
        return 0
    shown = get_close_matches(wanted or "", names, _NAMES_SHOWN, 0) if wanted and len(names) > _NAMES_SHOWN else names
    listed = ", ".join(shown[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    raise UsageError(
        f"{'say which sample' if wanted is None else f'there is no sample {wanted!r}'}; it has: {listed or 'none'}"
    )
