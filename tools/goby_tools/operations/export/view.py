"""view: prints all of an archive's records, or those of regions or a slice."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from goby_py.columns.loads import Load, changed
from goby_py.columns.selection import take
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_tools import flag_use
from goby_tools.formats.detect import output_format
from goby_tools.formats.table import format_named
from goby_tools.kinds import kind_of
from goby_tools.operations.export import genomes
from goby_tools.operations.export.command import export
from goby_tools.operations.export.indexing import indexing
from goby_tools.operations.export.named_sequences import as_genome
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run
from goby_tools.view_settings import Picking, Viewing


def view(
    run: Run,
    path: str,
    regions: Sequence[str],
    format: str | None,
    with_header: bool,
    names: Sequence[str],
    share: tuple[int, int] | None,
    picking: Picking,
    viewing: Viewing,
) -> None:
    reader = run.open_archive(path) if viewing.counts else open_records(run, path)
    kind = kind_of(reader.header.schema)
    format = viewing.format(format) or output_format(viewing.output) or kind.view_format(reader)
    if not format_named(format, kind.name).renderer:
        raise UsageError(f"{format} is written by decompress, and not by view")
    regions = () if list(regions) == ["."] else regions
    flag_use.use("--format")
    flag_use.use("--header", when=kind.has_sam_header)
    if kind.has_sam_header and format not in kind.formats:
        flag_use.refuse("--header", f"{format} has no place for the SAM header")
    if format not in kind.formats or not kind.has_sam_header:
        flag_use.refuse("--header-only", "only alignments as SAM, BAM or CRAM have a header")
    loaders: Iterable[Load] | None = genomes.loaders_of(reader, names)
    if share is not None:
        if regions or names or reader.kind.has_samples:
            raise UsageError("--slice divides a whole archive of reads, alignments or records")
        loaders = _share_loaders(reader, *share)
    if viewing.only_header:
        loaders = []
    elif picking != Picking() or (viewing.counts and kind.has_sam_header and regions):
        from goby_tools.operations.export.picking import count_picked, picked_jobs, pickers

        passes = pickers(run, reader, regions, picking)
        if viewing.counts:
            return _print_count(run, viewing.output, count_picked(reader, passes, loaders))
        loaders = picked_jobs(passes, loaders)
    elif viewing.counts:
        if regions or kind.has_samples:
            raise UsageError(f"{reader.name}: --count does not apply to stretches of bases: use gobypy list")
        return _print_count(run, viewing.output, _count_all(reader, share))
    elif regions:
        from goby_py.engine.regions import Regions

        if kind.holds_named_sequences(reader.header.message) and format == "fasta":
            reader = as_genome(reader, regions)
        lookup = Regions(reader)
        wanted = genomes.wanted_regions(reader, lookup, regions, names)
        if format == "fasta" and reader.kind.has_samples:
            flag_use.refuse("--write-index", "regions of a genome are only printed")
            return genomes.print_regions(run, lookup, wanted, viewing.output, viewing.level)
        loaders = [job for _, region, sample in wanted for job in lookup.jobs(region, sample)]
    outputs, with_header = [viewing.output], with_header or viewing.only_header
    if viewing.writes_index and format == "sam" and not with_header:
        raise UsageError("--write-index needs the SAM header: give --header")
    with indexing(run, reader, outputs if viewing.writes_index else [], [format]):
        export(
            run,
            reader,
            outputs,
            [format],
            viewing.level,
            loaders=loaders,
            tidy=True,
            with_header=with_header,
            tags=viewing.tags,
        )


def _count_all(reader: BatchReader, share: tuple[int, int] | None) -> int:
    if reader.container.index is None:
        for _ in reader.loaders():  # The index comes at the end of a pipe.
            pass
    part, parts = share or (1, 1)
    return reader.index.records * part // parts - reader.index.records * (part - 1) // parts


def _print_count(run: Run, output: str, count: int) -> None:
    run.open_output(output, binary=False).write(b"%d\n" % count)


def _share_loaders(reader: BatchReader, part: int, parts: int) -> Iterator[Load]:
    start, end = (reader.index.records * number // parts for number in (part - 1, part))

    reader.expect((reader.size or 0) // parts, end - start)
    for entry in reader.index.record_entries:
        if start - entry.records < entry.first_record < end and start < end:
            rows = np.arange(max(start - entry.first_record, 0), min(end - entry.first_record, entry.records))
            yield changed(partial(take, rows=rows), reader.loader_at(entry))
