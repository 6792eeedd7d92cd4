"""The samples of a collection, which are named after their files."""

import os
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import groupby

import xxhash

from goby_py.errors import UsageError
from goby_py.schemas.container_pb2 import TextFile

COMPRESSION_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz", ".zst")
FASTA_SUFFIXES = (".fa", ".fasta", ".fna", ".fas", ".faa", ".ffn", ".fsa", ".mfa", ".csfasta")
_NAMES_SHOWN = 10
# A digest for each of many small files would take more room than their differences do.
_MANY_FILES, _SMALL_FILE = 64, 1 << 17


def _without(name: str, suffixes: Sequence[str]) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in suffixes else name


def file_name_of(name: str) -> str:
    """Return the name that a file is stored and restored under."""
    return _without(name, COMPRESSION_SUFFIXES).encode(errors="replace").decode()


def sample_name(file_name: str) -> str:
    return _without(file_name, FASTA_SUFFIXES)


def folded_digests(digests: Sequence[bytes], sizes: Sequence[int]) -> list[bytes]:
    """Return the index's entries for files of these digests and sizes. Runs of small files share one."""
    folded: list[bytes] = []
    for is_small, run in groupby(zip(digests, sizes, strict=True), lambda file: file[1] < _SMALL_FILE):
        own = [digest for digest, _ in run]
        size = _MANY_FILES if is_small and len(own) >= _MANY_FILES else 1
        for group in (own[at : at + size] for at in range(0, len(own), size)):
            folded += [b""] * (len(group) - 1) + [group_digest(group)]
    return folded


def group_digest(digests: Sequence[bytes]) -> bytes:
    return digests[0] if len(digests) == 1 else xxhash.xxh3_128_digest(b"".join(digests))


def digest_groups(stored: Sequence[bytes]) -> Iterator[tuple[range, bytes]]:
    """Yield the files that share each digest, and that digest."""
    first = 0
    for number, digest in enumerate(stored):
        if digest:
            yield range(first, number + 1), digest
            first = number + 1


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
