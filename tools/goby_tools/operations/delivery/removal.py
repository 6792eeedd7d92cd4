"""--remove-source: a file goes only once the archive on disk has been shown to give it back."""

import errno
import os
from collections.abc import Sequence
from pathlib import Path

import xxhash

from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.io.syncing import sync
from goby_tools.operations.delivery.restoring import has_own_files, originals_of, rebuild
from goby_tools.operations.delivery.storing import Stamp, md5_of, require_unchanged
from goby_tools.operations.delivery.tasks import Setup
from goby_tools.operations.open_records import open_records


def refuse_unremovable(setup: Setup, path: str) -> None:
    if os.path.islink(path):
        raise UsageError(f"{path}: --remove-source does not apply to a link: name the file itself")
    if setup.is_reference(path):
        raise UsageError(f"{path}: --remove-source does not apply: it is a reference, which decoding may need")


def remove_sources(setup: Setup, archive: str, paths: Sequence[str], needs_md5: bool) -> None:
    """Remove these of the archive's files. Nothing is taken on trust from the run that wrote it."""
    for path in paths:
        refuse_unremovable(setup, path)
    stamps = {path: Stamp.of(path) for path in [archive, *paths]}
    if any(stamps[path] == stamps[archive] for path in paths):
        raise UsageError(f"{archive}: the output is also an input")
    _settle(archive)
    if (unproven := first_not_held(setup, archive, paths, needs_md5)) is not None:
        raise InputError("{}: it was not removed, since {}".format(*unproven))
    require_unchanged(stamps)
    for path in paths:
        os.unlink(path)


def first_not_held(setup: Setup, archive: str, paths: Sequence[str], needs_md5: bool) -> tuple[str, str] | None:
    """Return the first of these files that the archive does not give back under its name, and the cause."""
    with setup.run() as run:
        reader = open_records(run, archive)
        if reader.header.message.dropped or not has_own_files(reader):
            return paths[0], f"{archive} does not hold all of it"
        run.show_progress("verifying")
        originals = originals_of(reader)
        rebuilt = list(zip(originals, rebuild(reader, [None] * len(originals)), strict=True))
        for path in paths:
            name, digest = os.fsencode(os.path.basename(path)), _content_digest(path)
            same = [(own, sink) for own, sink in rebuilt if own.name == name and sink.content_digest == digest]
            if not same:
                return path, f"it differs from what {archive} holds"
            original, sink = same[0]
            if (needs_md5 or original.md5) and not (sink.finish() and original.md5 == md5_of(path)):
                return path, f"{archive} has its content but not its MD5"
    return None


def _settle(archive: str) -> None:
    """Put the archive and the folders that lead to it on disk, and have it read from there and not from memory."""
    with open(archive, "rb") as file:
        sync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    for folder in Path(archive).resolve().parents:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                sync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.EROFS):
                raise


def _content_digest(path: str) -> bytes:
    digest = xxhash.xxh3_128()
    with open(path, "rb") as file, located(path):
        for block in decompressed(read_blocks(file)):
            digest.update(block)
    return digest.digest()
