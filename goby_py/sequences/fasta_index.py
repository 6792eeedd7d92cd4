"""Where a FASTA file's sequences are, and what reading them has shown, so that a run reads only what it uses."""

import os
import re
import struct
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import xxhash

from goby_py import cache_files

# A file that changed this recently could change again and keep its times.
SETTLING_SECONDS = 2
_SURVEY = struct.Struct("<Q16s?")
_VERSION = 2
_FAI_NUMBERS = re.compile("\t".join([r"(\d{1,18})"] * 4), re.ASCII)


class Span(NamedTuple):
    """Where the lines of a sequence's bases are in the text."""

    name: str
    start: int
    end: int
    width: int
    stride: int
    """The bases and the bytes of the first line. The other lines may differ."""

    @classmethod
    def of(cls, name: str, start: int, end: int, width: int, stride: int) -> "Span":
        """A single line is given one form, so that a .fai and a scan agree on it."""
        if not 0 < width <= stride < end - start:
            width = stride = max(end - start, 1)
        return cls(name, start, end, width, stride)

    @property
    def size(self) -> int:
        return self.end - self.start

    def offset(self, position: int) -> int:
        """Return how far a base is from the start, if all lines are as the first."""
        return position // self.width * self.stride + position % self.width


class Survey(NamedTuple):
    """What one pass over a sequence shows."""

    length: int
    md5: bytes
    is_regular: bool = False
    """Whether each base is where its span's first line says."""
    checks: bytes = b""
    """A checksum of each block of the span. Bases from a block that passes are those that the MD5 is of."""


class Fai:
    """What a .fai file says. It may be stale or wrong, so bases that are found through it must be checked."""

    def __init__(self, path: str) -> None:
        text = ""
        with suppress(OSError):
            if os.path.isfile(f"{path}.fai"):
                text = Path(f"{path}.fai").read_bytes().decode(errors="replace")
        self.rows = dict(line.partition("\t")[::2] for line in reversed(text.splitlines()))

    @cached_property
    def _by_length(self) -> dict[str, str]:
        return {numbers.partition("\t")[0]: name for name, numbers in self.rows.items()}

    def span(self, name: str, length: int) -> Span | None:
        """Return the span of the sequence with this name and length, or else of one with this length."""
        if not self.rows.get(name, "").startswith(f"{length}\t"):
            name = self._by_length.get(str(length), name)
        if (found := _FAI_NUMBERS.match(self.rows.get(name, ""))) is None:
            return None
        stated, start, width, stride = map(int, found.groups())
        if stated != length or not 0 < width <= stride:
            return None
        return Span.of(name, start, start + length + -(-length // width) * (stride - width), width, stride)


class FastaIndex:
    """Kept in the user's cache, for one state of the file. A cache that cannot be written only costs time."""

    def __init__(self, path: str, status: os.stat_result) -> None:
        self.path = path
        place = xxhash.xxh3_128_hexdigest(os.fsencode(os.path.realpath(path)))
        self._folder = cache_files.users_cache() / "references" / place
        state = _VERSION, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        self._state = xxhash.xxh3_64_hexdigest(repr(state).encode())
        self._is_settled = time.time() - status.st_ctime >= SETTLING_SECONDS
        self._is_tidy = False

    def part(self, key: str) -> bytes | None:
        return cache_files.find([self._folder / f"{self._state}-{key}.index"])

    def keep(self, key: str, data: bytes) -> None:
        if self._is_settled:
            if not self._is_tidy:
                self._is_tidy = True
                self.forget(but=f"{self._state}-")
            cache_files.write(self._folder / f"{self._state}-{key}.index", data)

    def spans(self) -> list[Span] | None:
        if (data := self.part("spans")) is None:
            return None
        rows = (line.split("\t") for line in data.decode().split("\n"))
        return [Span(name, *map(int, numbers)) for name, *numbers in rows]

    def keep_spans(self, spans: Iterable[Span]) -> None:
        self.keep("spans", "\n".join("\t".join(map(str, span)) for span in spans).encode())

    def survey(self, key: str) -> Survey | None:
        data = self.part(key)
        return None if data is None else Survey._make((*_SURVEY.unpack_from(data), data[_SURVEY.size :]))

    def keep_survey(self, key: str, survey: Survey) -> None:
        self.keep(key, _SURVEY.pack(*survey[:-1]) + survey.checks)

    def forget(self, but: str | tuple[()] = ()) -> None:
        """Remove what is kept of this file in any of its states, but for the parts whose names start so."""
        with suppress(OSError):
            for path in self._folder.glob("*.index"):
                if not path.name.startswith(but):
                    cache_files.remove(path)


class Kept(NamedTuple):
    """The place in an index of one sequence's survey."""

    within: FastaIndex
    key: str

    def find(self) -> Survey | None:
        return self.within.survey(self.key)

    def keep(self, survey: Survey) -> None:
        self.within.keep_survey(self.key, survey)
