"""What reading a FASTA file has shown, kept in the user's cache so that later runs read only what they use."""

import os
import struct
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import xxhash

from goby_py import cache_files

# A file that changed this recently could change again and keep its times.
SETTLING_SECONDS = 2
_SURVEY = struct.Struct("<Q16s3Q")
_VERSION = 1


class Span(NamedTuple):
    """Where the lines of a sequence's bases are in the file."""

    name: str
    start: int
    end: int


class Survey(NamedTuple):
    """What one pass over a sequence's span shows."""

    length: int
    md5: bytes
    first: int
    """Where the first base is in the span."""
    width: int
    stride: int
    """The bases and the bytes of a line. Zeros if lines differ."""
    checks: bytes
    """A checksum of each block of the span. Bases from a block that passes are those that the MD5 is of."""


class FastaIndex:
    """It holds for one state of the file. A cache that cannot be written only costs time."""

    def __init__(self, path: str, status: os.stat_result) -> None:
        self.path = path
        place = xxhash.xxh3_128_hexdigest(os.fsencode(os.path.realpath(path)))
        self._folder = cache_files.users_cache() / "references" / place
        state = _VERSION, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        self._state = xxhash.xxh3_64_hexdigest(repr(state).encode())
        self._is_settled = time.time() - status.st_ctime >= SETTLING_SECONDS

    def _file(self, part: object) -> Path:
        return self._folder / f"{self._state}-{part}.index"

    def _keep(self, part: object, data: bytes) -> None:
        if self._is_settled:
            cache_files.write(self._file(part), data)

    def spans(self) -> list[Span] | None:
        if (data := cache_files.find([self._file("spans")])) is None:
            return None
        rows = (line.split("\t") for line in data.decode().split("\n"))
        return [Span(name, int(start), int(end)) for name, start, end in rows]

    def keep_spans(self, spans: Iterable[Span]) -> None:
        self.forget()
        self._keep("spans", "\n".join("\t".join(map(str, span)) for span in spans).encode())

    def survey(self, span: Span) -> Survey | None:
        data = cache_files.find([self._file(span.start)])
        return None if data is None else Survey._make((*_SURVEY.unpack_from(data), data[_SURVEY.size :]))

    def keep_survey(self, span: Span, survey: Survey) -> None:
        self._keep(span.start, _SURVEY.pack(*survey[:-1]) + survey.checks)

    def forget(self) -> None:
        """Remove what is kept of this file, in any of its states."""
        with suppress(OSError):
            for path in self._folder.glob("*.index"):
                cache_files.remove(path)
