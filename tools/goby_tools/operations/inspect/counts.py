"""flagstat and idxstats: from the index where it has the answer, and otherwise from the columns."""

from collections import Counter

from goby_py.engine.counts import sequence_counts
from goby_py.engine.decoding import BatchReader
from goby_py.kinds import flag_classes
from goby_tools import flag_use
from goby_tools.formats.input import PIPE
from goby_tools.operations.export.picking import header_of, require_alignments
from goby_tools.operations.inspect.count_text import flagstat_text, idxstats_text
from goby_tools.run import Run


def _open(run: Run, path: str, refusal: str) -> BatchReader:
    reader = run.open_archive(path)
    require_alignments(reader, refusal)
    flag_use.use("--reference")  # Whether it is needed depends on what the index happens to hold.
    return reader


def flagstat(run: Run, path: str, style: str) -> None:
    reader = _open(run, path, "only alignments have flags")
    classes = Counter[int]() if reader.container.index is None else reader.index.flag_classes.copy()
    if not classes:
        for found in reader.map(flag_classes.count_classes, reader.loaders(flag_classes.FIELDS), in_workers=True):
            classes.update(found)
    run.open_output(PIPE, binary=False).write(flagstat_text(classes, style))


def idxstats(run: Run, path: str) -> None:
    reader = _open(run, path, "only alignments are mapped to sequences")
    counts = sequence_counts(reader)
    run.open_output(PIPE, binary=False).write(idxstats_text(header_of(reader), counts))
