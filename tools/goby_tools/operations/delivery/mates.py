"""Finds FASTQ files that are in step: by their own names, and then by those of their first reads."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from goby_py.columns.packed import Texts
from goby_py.errors import GobyError
from goby_py.kernels.arrays import as_bytes
from goby_tools.formats.fastx.pairing import first_unpaired
from goby_tools.operations.delivery.restoring import SUFFIX
from goby_tools.operations.delivery.storing import content_start

_PATTERNS = [
    re.compile(rf"(.*[._-]|)({part})([._-].*)", re.IGNORECASE | re.DOTALL) for part in (r"(?:R|I|read)\d", r"[1-4]")
]


def _split(name: str) -> tuple[str, str, str]:
    """Return what comes before the part that tells mates apart, that part, and the rest."""
    found = next(filter(None, (pattern.fullmatch(name) for pattern in _PATTERNS)), None)
    return (found[1], found[2], found[3]) if found else (name, "", "")


def named_alike(names: Iterable[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in sorted(names):
        groups[_split(name)[::2]].append(name)
    return list(groups.values())


def archive_name(names: Sequence[str]) -> str:
    """For files that are named alike, such as s_R1+R2.fq.gz.goby."""
    before, _, after = _split(names[0])
    return before + "+".join(_split(name)[1] for name in names) + after + SUFFIX


def in_step(paths: Sequence[str]) -> list[list[str]]:
    """Divide files that are named alike by whether their first reads are mates."""
    groups: list[tuple[Texts | None, list[str]]] = []
    for path in paths:
        title = _first_title(path) if len(paths) > 1 else None
        for other, group in groups:
            if title is not None and other is not None and first_unpaired(other, title) is None:
                group.append(path)
                break
        else:
            groups.append((title, [path]))
    return [group for _, group in groups]


def _first_title(path: str) -> Texts | None:
    try:
        lines = content_start(path).removeprefix(b"\xef\xbb\xbf").splitlines()
    except (GobyError, OSError):  # Storing it alone will say what is wrong.
        return None
    return Texts.single(as_bytes(lines[0][1:])) if lines and lines[0].startswith(b"@") else None


def base_names(paths: Iterable[str]) -> list[str]:
    return list(map(os.path.basename, paths))
