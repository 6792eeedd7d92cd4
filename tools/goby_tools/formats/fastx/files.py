"""One text file, read as runs of whole records."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xxhash

from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.errors import InputError, located
from goby_py.io.compression import peek
from goby_py.io.encodings import as_utf8, detect_encoding
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.parallel.pieces import Origin, Pieces
from goby_py.schemas.container_pb2 import TextFile
from goby_tools.formats.cutting import Cutter
from goby_tools.formats.fastx import finding
from goby_tools.formats.fastx.lines import FASTQ, FORMATS, GENOME, LINE_FEED, RETURN
from goby_tools.formats.fastx.parsing import Fields, parse
from goby_tools.formats.input import Input

SEGMENT_BYTES = 1 << 20
_MOST_PREAMBLE = 1 << 20
_PREAMBLE = re.compile(rb"(?:[ \t]*(?:\r\n|\r|\n|\Z)|[;#][^\r\n]*(?:\r\n|\r|\n|\Z))*+")
_LONGEST_FIRST_LINE = 1 << 16


class RecordText(NamedTuple):
    """What a job has to know of a file."""

    name: str
    code: int
    newline: int

    def parse(self, run: Texts, lines: int) -> Fields:
        """`lines` precede the run."""
        fields, parsed = parse(run, self.code, self.newline)
        if parsed < run.rows:
            raise self.fault(
                run, parsed, lines, "expected quality values from -1 to 254 in the record that starts here"
            )
        return fields

    def fault(self, run: Texts, row: int, lines: int, cause: str) -> InputError:
        return InputError(f"{self.name}: line {self.line(run.data, int(run.bounds[row]), lines)}: {cause}")

    def line(self, data: Bytes, at: int, lines: int) -> int:
        return lines + int(np.count_nonzero(data[:at] == self.newline)) + 1


class RecordFile:
    def __init__(self, source: Input, format: str, is_genome: bool = False) -> None:
        self.name = source.name
        self.code = GENOME if is_genome else FORMATS[format]
        self.digest = b""
        self.lines = 0
        """The lines before the latest run."""
        self._in_last_run = 0
        encoding, marked = detect_encoding(source.start)
        with located(self.name):
            start, blocks = peek(as_utf8(self._digested(source.content)), _MOST_PREAMBLE)
            found = _PREAMBLE.match(start)
            preamble, title = start[: found.end() if found else 0], b"@" if format == "fastq" else b">"
            rest = start[len(preamble) :]
            if len(preamble) == _MOST_PREAMBLE or not rest.startswith(title if rest else b""):
                line = len(preamble.splitlines()) + 1
                raise InputError(f"line {line}: expected {title.decode()!r} to start a record, found {rest[:20]!r}")
        is_mac = b"\r" in rest[:_LONGEST_FIRST_LINE] and b"\n" not in rest[:_LONGEST_FIRST_LINE]
        self.newline = RETURN if is_mac else LINE_FEED
        self.text = RecordText(self.name, self.code, self.newline)
        # The cutter sees UTF-8 with no mark, so only in 8-bit text do its places match the file's.
        self._path, self._mark = source.bgzf_path if encoding == "utf-8" else None, len(codecs.BOM_UTF8) * marked
        self.stated = TextFile(
            format=format, encoding="" if encoding == "utf-8" else encoding, byte_order_mark=marked, preamble=preamble
        )
        self.cutter = Cutter(blocks)
        self._in_last_run = self.cutter.read(len(preamble)).count(self.newline)

    def _digested(self, content: Iterable[bytes]) -> Iterator[bytes]:
        digest = xxhash.xxh3_128()
        for block in content:
            digest.update(block)
            yield block
        self.digest = digest.digest()

    def next_run(self, most_records: int, most_bytes: int) -> Texts | None:
        self.lines += self._in_last_run
        with located(self.name):
            run = self.cutter.next_run(self._find, most_records, most_bytes)
        self._in_last_run = 0 if run is None else int(np.count_nonzero(run.data == self.newline))
        return run

    def as_pieces(self, run: Texts) -> Pieces:
        """`run` must end where the latest one does."""
        start = self._mark + self.cutter.position - len(run.data)
        return Pieces([run.data], None if self._path is None else Origin(self._path, start))

    def _find(self, data: Bytes, bounds: Int64s, found: int, ended: bool) -> int:
        fault = np.zeros(4, np.int64)
        if self.code == FASTQ:
            found = finding.find_fastq(data, bounds, found, ended, self.newline, fault)
        else:
            longest = SEGMENT_BYTES if self.code == GENOME else len(data)
            found = finding.find_fasta(data, bounds, found, ended, self.newline, longest)
        kind, at, bases, qualities = fault.tolist()
        causes = {
            finding.NO_TITLE: f"expected '@' to start a record, found {data[at : at + 20].tobytes()!r}",
            finding.CUT_SHORT: "the file is cut short within the record that starts here",
            finding.UNEQUAL: f"bases and qualities differ in length: {bases} bases, {qualities} qualities here",
        }
        if kind == finding.FINE and found + 1 < len(bounds) and len(data) - bounds[found] > 2 * limits.RECORD_BYTES:
            at, causes[kind] = (
                bounds[found],
                f"the record that starts here is past the limit of {limits.RECORD_BYTES:,} bytes",
            )
        if kind in causes:
            raise InputError(f"line {self.text.line(data, at, self.lines)}: {causes[kind]}")
        return found
