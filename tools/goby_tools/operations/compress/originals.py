"""What an archive remembers of the files that it was made from."""

import logging
import os
from collections.abc import Sequence

from goby_py.schemas.container_pb2 import Original
from goby_tools.formats.input import is_read_once

_SUFFIXES = {
    b"\x1f\x8b": ".gz",
    b"BZh": ".bz2",
    b"\xfd7zXZ\x00": ".xz",
    b"\x28\xb5\x2f\xfd": ".zst",
    b"P*M\x18": ".zst",
}


def named(path: str) -> Original:
    """The compression is told by the content, since a name may be wrong about it."""
    with open(path, "rb") as file:
        start = file.read(8)
    suffix = next((suffix for magic, suffix in _SUFFIXES.items() if start.startswith(magic)), "")
    return Original(name=os.fsencode(os.path.basename(path)), compression=suffix)


def names_of(paths: Sequence[str]) -> list[Original]:
    """Pipes and descriptors have no names worth keeping."""
    are_files = not any(is_read_once(path) or path.startswith(("/dev/fd/", "/dev/std", "/proc/")) for path in paths)
    return list(map(named, paths)) if are_files else []


def without_md5(originals: Sequence[Original]) -> list[Original]:
    """For records that no longer give their files back."""
    if any(original.md5 for original in originals):
        logging.getLogger("goby_py").warning("the new archive cannot give back the original files, so it has no MD5")
    kept = [Original.FromString(original.SerializeToString()) for original in originals]
    for original in kept:
        original.md5 = original.recipe = b""
    return kept
