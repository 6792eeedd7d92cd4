"""view: prints all of an archive's records, or those of regions or a slice."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from goby_py.batch import Batch
from goby_py.container.index import Entry
from goby_py.errors import UsageError
from goby_py.reading import Reader
from goby_py.selection import take
from goby_tools.formats.base import Load
from goby_tools.formats.input import PIPE
from goby_tools.operations import samples
from goby_tools.operations.export import export, own_formats
from goby_tools.operations.run import Run


def view(
    run: Run,
    path: str,
    regions: Sequence[str],
    format: str | None,
    with_header: bool,
    sample: str | None,
    share: tuple[int, int] | None,
) -> None:
    reader = run.open_records(path)
    kind = reader.header.schema.kind
    format = format or {"alignments": "sam", "records": "json"}.get(kind) or own_formats(reader, 1)[0]
    loaders: Iterable[Load] | None = reader.sample_loaders(sample) if sample else None
    if share is not None:
        if regions or sample or kind == "genome":
            raise UsageError("--slice divides a whole archive of reads, alignments or records")
        loaders = _share_loaders(reader, *share)
    if regions and list(regions) != ["."]:
        from goby_py.regions import Regions

        lookup = Regions(reader)
        wanted = [lookup.parse(region, sample) for region in regions]
        if format == "fasta" and kind == "genome":
            samples.print_regions(run, lookup, list(zip(regions, wanted, strict=True)), sample)
            return
        loaders = [job for region in wanted for job in lookup.jobs(region, sample)]
    export(run, reader, [PIPE], [format], None, loaders=loaders, tidy=True, with_header=with_header)


def _share_loaders(reader: Reader, part: int, parts: int) -> Iterator[Load]:
    start, end = (reader.index.records * number // parts for number in (part - 1, part))

    def load(entry: Entry) -> Batch:
        rows = np.arange(max(start - entry.first_record, 0), min(end - entry.first_record, entry.records))
        return take(reader.loader_at(entry)(), rows)

    entries = reader.index.record_entries
    return (
        partial(load, entry) for entry in entries if start - entry.records < entry.first_record < end and start < end
    )
