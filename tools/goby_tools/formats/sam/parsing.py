"""SAM as a BAM stream. One htslib process takes its start, and worker processes share out the rest.

With threads of its own, htslib would not say on which line a record is wrong.
"""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

from goby_py.errors import InputError
from goby_py.io import bgzf_blocks
from goby_py.parallel.jobs import Portable, ResidentFunction, in_worker
from goby_py.parallel.pieces import Pieces
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.bam.far import Aside
from goby_tools.formats.sam import htslib
from goby_tools.formats.sam.text import SamText, with_lines_moved

TEXT_PER_JOB = 1 << 23
# Each job has to parse the header again.
_TIMES_THE_HEADER = 8
# It ends the header, so that htslib takes a job's first line as it would in the middle of a file.
_FIRST_RECORD = b"first\t4\t*\t0\t0\t*\t*\t0\t0\t*\t*\n"


class _Parsed(NamedTuple):
    content: Pieces
    records: int
    aside: Aside | None
    lines: int
    messages: list[str]
    """Their line numbers start at the header."""
    failed: bool


def as_bam(name: str, text: SamText, pipeline: Pipeline, exits: ExitStack) -> Iterator[bytes]:
    """Yield the content of the BAM that htslib reads from SAM."""

    def start() -> Iterator[bytes]:
        for block in text:
            yield block
            if text.records and pipeline.wants_workers:
                return

    warnings: list[str] = []
    yield from htslib.sam_as_bam(start(), text.renumber, warnings, pipeline, exits)
    header = b"".join(text.header) + _FIRST_RECORD
    header_lines, parse = header.count(b"\n"), ResidentFunction(lambda lines: _parse(header, lines))
    before = text.lines - header_lines
    pieces = _gathered(text.blocks, max(TEXT_PER_JOB, _TIMES_THE_HEADER * len(header)))
    for parsed in pipeline.run((Portable(parse, lines) for lines in pieces), pipeline.threads // 2 + 1):
        messages = [_moved(message, before) for message in parsed.messages]
        if parsed.failed:
            raise htslib.failure_of(messages)
        warnings = list(dict.fromkeys(warnings + messages))[: htslib.MOST_WARNINGS]
        before += parsed.lines - header_lines
        text.count(parsed.records, parsed.aside)
        yield parsed.content.joined().data  # type: ignore[misc]
    htslib.warn_of(name, warnings)


def _moved(message: str, lines: int) -> str:
    return with_lines_moved(message, lambda _: lines)


def _gathered(blocks: Iterable[bytes], size: int) -> Iterator[Pieces]:
    held = Pieces([])
    for block in blocks:
        held.parts += Pieces([block]).parts
        if len(held) >= size:
            yield held
            held = Pieces([])
    if len(held):
        yield held


def _parse(header: bytes, lines: Pieces) -> _Parsed:
    text = SamText([header, lines.joined().tobytes()])
    content, messages, failed = (_convert_here if in_worker() else _convert_apart)(list(text))
    records = Pieces(content)
    if not failed:
        start = io.BytesIO(records.between(0, 4 * len(header)).joined().data)
        BamHeader.read(start.read)
        size = int.from_bytes(start.read(4), "little")
        records = records.between(start.tell() + size, len(records))
    aside = text.take_aside(1, text.records)
    return _Parsed(records, text.records - 1, aside, text.lines, list(map(text.renumber, messages)), failed)


def _convert_here(text: list[bytes]) -> tuple[list[bytes], list[str], bool]:
    """A worker is a process of its own already. Return the BAM's content, htslib's messages, and whether it failed."""
    import pysam
    from pysam.utils import SamtoolsError

    from goby_py.parallel.mailboxes import nameless_file

    with nameless_file() as sam, nameless_file() as bam, nameless_file() as log, ExitStack() as exits:
        sam.write(b"".join(text))
        sam.seek(0)
        exits.callback(os.close, own := os.dup(2))
        exits.callback(os.dup2, own, 2)
        os.dup2(log.fileno(), 2)
        try:
            pysam.view("--no-PG", "-u", "-o", f"/dev/fd/{bam.fileno()}", f"/dev/fd/{sam.fileno()}", catch_stdout=False)
        except SamtoolsError as error:
            return [], htslib.messages_in(log) or [str(error)], True
        bam.seek(0)
        stored = memoryview(bam.read())
        return bgzf_blocks.inflate(stored, 0, len(stored), 0, len(stored))[0], htslib.messages_in(log), False


def _convert_apart(text: list[bytes]) -> tuple[list[bytes], list[str], bool]:
    """For a job that no worker could take."""
    messages: list[str] = []
    with ExitStack() as exits:
        try:
            return list(htslib.sam_as_bam(text, str, messages, Pipeline(1), exits)), messages, False
        except InputError as error:
            return [], [str(error).removeprefix("htslib rejects it: ")], True
