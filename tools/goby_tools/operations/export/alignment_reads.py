"""Writes alignments as FASTQ or FASTA. Mates are paired where they lie side by side, in one chunk or in two."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from goby_py.columns import strings
from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.io.pipes import may_block
from goby_py.kernels.arrays import first_true
from goby_py.parallel.behind import Behind
from goby_py.schemas.container_pb2 import TextFile
from goby_tools import flag_use
from goby_tools.formats.fastx.alignments import NEITHER, AlignmentReads, Reads
from goby_tools.formats.output import PLAIN, Compression, compression_for
from goby_tools.operations.export.destination import Destination, RenderedPart, prepare
from goby_tools.run import Run
from goby_tools.tiers.link_importers import require_reads

_MOST_OUTPUTS = 3


class _Written(NamedTuple):
    parts: list[RenderedPart]
    """By output."""
    repeats: int
    """The records left out, since one beside them is the same read."""
    lone_mates: int


def export_reads(
    run: Run,
    reader: BatchReader,
    outputs: Sequence[str],
    format: str,
    level: int | None,
    tags: Sequence[str],
    loaders: Iterable[Load] | None,
) -> None:
    """One output takes every read. Two take mates, and a third the reads that have none beside them."""
    if len(outputs) > _MOST_OUTPUTS:
        raise UsageError("alignments make at most three files of reads: first mates, second mates, and the others")
    if reader.kind.is_linked(reader.header.message):
        require_reads(run, reader)
    with located(reader.name):
        renderer = AlignmentReads(reader.header.message, reader.header.schema, reader.reference)
    if not isinstance(loaders, list):
        reader.check_reference()
    compressions = [compression_for(output, level) for output in outputs]
    flag_use.use("--level", when=level == 0 or any(item is not PLAIN for item in compressions))

    def split(batch: Batch) -> tuple[Reads, _Written | None, Reads | None]:
        """The first and last templates may go on in other chunks, so only those between them are written here."""
        reads = renderer.reads(batch, format, tags, numbers_mates=len(outputs) == 1)
        templates = reads.templates
        if not templates.any():
            return reads, None, None
        is_first, is_last = templates == 0, templates == templates[-1]
        first, inner, last = (reads.take(np.flatnonzero(rows)) for rows in (is_first, ~is_first & ~is_last, is_last))
        return first, _dealt(inner, compressions), last

    repeats = lone_mates = 0
    with run.open_outputs(outputs, binary=False) as files:
        run.show_progress("decompressing", shown=not files[0].isatty())
        destinations = [Destination(file, TextFile(), item) for file, item in zip(files, compressions, strict=True)]
        with Behind(reader.pipeline, any(map(may_block, files))) as behind:
            for written in _in_order(reader.name, reader.map(split, loaders, in_workers=True), compressions):
                repeats, lone_mates = repeats + written.repeats, lone_mates + written.lone_mates
                for destination, part in zip(destinations, written.parts, strict=True):
                    behind.call(partial(destination.write, part))
        for destination in destinations:
            destination.finish(reader.name, None)
    renderer.warn(reader.name)
    warn = partial(logging.getLogger("goby_py").warning, "%s: %s", reader.name)
    if repeats:
        warn(f"{repeats:,} primary records were left out, since each repeats the name and mate number of a neighbour")
    if lone_mates and renderer.header.stated(b"SO") == "coordinate":
        warn(f"{lone_mates:,} reads are not beside their mates: gobypy sort --by name brings pairs together")


def _in_order(
    name: str, chunks: Iterable[tuple[Reads, _Written | None, Reads | None]], compressions: Sequence[Compression]
) -> Iterable[_Written]:
    def dealt(reads: Reads) -> _Written:
        with located(name):
            return _dealt(reads, compressions)

    held: Reads | None = None
    for first, inner, last in chunks:
        held = first if held is None else held.followed_by(first)
        if inner is not None:
            yield from (dealt(held), inner)
            held = last
        elif len(templates := held.templates):
            rows, is_last = held.distinct(), templates == templates[-1]
            open_rows = rows[is_last[rows]]
            closed = dealt(held.take(np.flatnonzero(~is_last)))
            yield closed._replace(repeats=closed.repeats + int(is_last.sum()) - len(open_rows))
            held = held.take(open_rows)
    if held is not None:
        yield dealt(held)


def _dealt(reads: Reads, compressions: Sequence[Compression]) -> _Written:
    """Deal whole templates out to the outputs."""
    rows = reads.distinct()
    templates, parts = reads.templates[rows], reads.parts[rows]
    is_mate = parts != NEITHER
    is_paired = is_mate & (np.bincount(templates, is_mate)[templates] == 2)
    if len(compressions) == 2 and (row := first_true(~is_paired)) is not None:
        raise UsageError(
            f"read {reads.names.item(rows[row]).decode(errors='replace')} has no mate beside it: "
            "run gobypy sort --by name, and give a third -o for the reads that have none"
        )
    outputs = np.where(is_paired, parts, NEITHER) * (len(compressions) > 1)
    texts = (strings.take(reads.texts, rows[outputs == number]).data.data for number in range(len(compressions)))
    written = [prepare(text, TextFile(), compression) for text, compression in zip(texts, compressions, strict=True)]
    return _Written(written, len(reads.parts) - len(rows), int((is_mate & ~is_paired).sum()))
