"""view: prints all of an archive's records, or those of regions or a slice."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from goby_py.columns.loads import Load, changed
from goby_py.columns.selection import take
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_tools import flag_use
from goby_tools.formats.input import PIPE
from goby_tools.kinds import kind_of
from goby_tools.operations.export import genomes
from goby_tools.operations.export.command import export
from goby_tools.operations.export.named_sequences import as_genome
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run


def view(
    run: Run,
    path: str,
    regions: Sequence[str],
    format: str | None,
    with_header: bool,
    names: Sequence[str],
    share: tuple[int, int] | None,
) -> None:
    reader = open_records(run, path)
    kind = kind_of(reader.header.schema)
    format = format or kind.view_format(reader)
    flag_use.use("--format")
    flag_use.use("--header", when=kind.has_sam_header)
    if kind.has_sam_header and format not in kind.formats:
        flag_use.refuse("--header", f"{format} has no place for the SAM header")
    loaders: Iterable[Load] | None = genomes.loaders_of(reader, names)
    if share is not None:
        if regions or names or reader.kind.has_samples:
            raise UsageError("--slice divides a whole archive of reads, alignments or records")
        loaders = _share_loaders(reader, *share)
    if regions and list(regions) != ["."]:
        from goby_py.engine.regions import Regions

        if kind.holds_named_sequences(reader.header.message) and format == "fasta":
            reader = as_genome(reader, regions)
        lookup = Regions(reader)
        wanted = genomes.wanted_regions(reader, lookup, regions, names)
        if format == "fasta" and reader.kind.has_samples:
            genomes.print_regions(run, lookup, wanted)
            return
        loaders = [job for _, region, sample in wanted for job in lookup.jobs(region, sample)]
    export(run, reader, [PIPE], [format], None, loaders=loaders, tidy=True, with_header=with_header)


def _share_loaders(reader: BatchReader, part: int, parts: int) -> Iterator[Load]:
    start, end = (reader.index.records * number // parts for number in (part - 1, part))

    reader.expect((reader.size or 0) // parts, end - start)
    for entry in reader.index.record_entries:
        if start - entry.records < entry.first_record < end and start < end:
            rows = np.arange(max(start - entry.first_record, 0), min(end - entry.first_record, entry.records))
            yield changed(partial(take, rows=rows), reader.loader_at(entry))
