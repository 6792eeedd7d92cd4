"""The flags of `view` that say which alignments it picks and what it writes. Importing this is quick."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from goby_py.errors import UsageError
from goby_tools import flag_use


def tag_names(lists: Iterable[str]) -> tuple[str, ...]:
    """Read --tags."""
    names = tuple(name for text in lists for name in text.split(","))
    if wrong := [name for name in names if not re.fullmatch(r"\*|[!-~]{2}", name)]:
        raise UsageError(f"--tags {wrong[0]}: expected tags of two characters, such as MM,ML, or * for all")
    return names


@dataclass(frozen=True)
class Picking:
    least_quality: int = 0
    excluded: int = 0
    """A record with any of these flag bits is left out."""
    required: int = 0
    """A record must have all of these."""
    bed: str | None = None
    merges_regions: bool = False


@dataclass(frozen=True)
class Viewing:
    output: str = "-"
    counts: bool = False
    only_header: bool = False
    as_bam: bool = False
    level: int | None = None
    tags: tuple[str, ...] = ()
    writes_index: bool = False

    def __post_init__(self) -> None:
        for flag in ("--header-only", "--write-index", "--tags") if self.counts else ():
            flag_use.refuse(flag, "--count prints a number alone")

    def format(self, stated: str | None) -> str | None:
        """`stated` is --format."""
        if self.as_bam and stated not in (None, "bam"):
            raise UsageError(f"--bam and --format {stated} contradict each other")
        return "bam" if self.as_bam else stated
