"""Stores files with what it takes to give them back as files."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from goby_py.errors import InputError, located
from goby_py.io.compression import decompressed, peek, read_blocks
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.container_pb2 import Original
from goby_tools.formats import sniffers
from goby_tools.operations.compress.command import compress
from goby_tools.operations.compress.originals import named
from goby_tools.operations.delivery.gzip_search import NotReproducible, find_recipe
from goby_tools.operations.delivery.restoring import PERMISSIONS
from goby_tools.run import Run
from goby_tools.settings import Coding, Reading

_START = 1 << 16


class Stamp(NamedTuple):
    """What changes when a file is written to or replaced."""

    device: int
    inode: int
    size: int
    modified: int
    changed: int

    @classmethod
    def of(cls, path: str) -> "Stamp":
        status = os.stat(path)
        return cls(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def content_start(path: str) -> bytes:
    with open(path, "rb") as file, located(path):
        return peek(decompressed(iter(lambda: file.read(_START), b"")), _START)[0]


def comes_back_exactly(path: str) -> bool:
    start = sniffers.Start(content_start(path))
    if sniffers.is_bam(start):
        return True
    others, exact = (sniffers.is_cram, sniffers.is_legacy), (sniffers.is_fastq, sniffers.is_fasta, sniffers.is_qual)
    return not any(is_it(start) for is_it in others) and any(is_it(start) for is_it in exact)


def md5_of(path: str) -> bytes:
    digest = hashlib.md5(usedforsecurity=False)
    with open(path, "rb") as file:
        for block in read_blocks(file):
            digest.update(block)
    return digest.digest()


def described(path: str) -> Original:
    original, status = named(path), os.stat(path)
    original.size, original.modified, original.mode = status.st_size, status.st_mtime_ns, status.st_mode & PERMISSIONS
    return original


def add_md5(original: Original, path: str, pipeline: Pipeline) -> str | None:
    """Add what gives back the file itself. If nothing does, return why."""
    if original.compression not in ("", ".gz"):
        return f"only gzip can be reproduced, and this is {original.compression}"
    try:
        original.recipe = find_recipe(path, pipeline) if original.compression else b""
    except NotReproducible as cause:
        return str(cause)
    original.md5 = md5_of(path)
    return None


def store_files(
    run: Run,
    stamps: dict[str, Stamp],
    originals: Sequence[Original],
    output: str,
    reading: Reading,
    coding: Coding,
    scheduler: str | None = None,
) -> None:
    """End the run. `stamps` are by path, and were taken before anything was read."""
    run.offers_reference = coding.takes_reference
    compress(run, list(stamps), output, reading, coding, scheduler, originals)
    require_unchanged(stamps)
    written = run.opened[output]
    if os.path.isfile(str(written.name)):
        # Those who could not read a source must not be able to read its archive.
        mode = os.fstat(written.fileno()).st_mode & PERMISSIONS
        for original in originals:
            mode &= original.mode | 0o600
        with suppress(OSError):  # Some file systems have no permissions.
            os.chmod(written.fileno(), mode)
    run.close()


def require_unchanged(stamps: dict[str, Stamp]) -> None:
    for path, stamp in stamps.items():
        if Stamp.of(path) != stamp:
            raise InputError(f"{path}: it changed while it was being read")
