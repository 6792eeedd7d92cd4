"""list: the samples of a collection, and their sequences."""

import os
from collections.abc import Sequence

from goby_py.errors import UsageError
from goby_py.sequences.samples import sample_name
from goby_tools.formats.input import PIPE
from goby_tools.operations.export.genomes import chosen
from goby_tools.run import Run


def list_sequences(run: Run, path: str, names: Sequence[str], totals: bool) -> None:
    """Print a line for each sequence, or with `totals` for each sample. Tabs part the columns."""
    reader = run.open_archive(path)
    if not reader.kind.has_samples:
        raise UsageError(f"{reader.name}: it holds {reader.kind.name}, and only genomes have samples: use info")
    files, locator = reader.kind.samples(reader.header.message), reader.kind.locator(reader.chunks)
    file = run.open_output(PIPE, binary=False)
    wanted: list[str | None] = [files[number].name for number in chosen(reader, names) or range(len(files))]
    for stated in wanted or [None]:  # What a program wrote may list no files, and is one sample.
        lengths, sample = locator.lengths(stated), sample_name(stated or "")
        rows = [(len(lengths), sum(lengths.values()))] if totals else list(lengths.items())
        file.writelines(os.fsencode(f"{sample}\t{what}\t{length}\n") for what, length in rows)
