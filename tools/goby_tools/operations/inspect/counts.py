"""flagstat and idxstats from the columns, for an archive whose index does not have the answer."""

from collections import Counter

from goby_py.engine.counts import sequence_counts
from goby_py.kinds import flag_classes
from goby_tools.formats.input import PIPE
from goby_tools.operations.export.picking import header_of, require_alignments
from goby_tools.operations.inspect.count_text import flagstat_text, idxstats_text
from goby_tools.run import Run


def flagstat(run: Run, path: str, style: str) -> None:
    reader, classes = run.open_archive(path), Counter[int]()
    require_alignments(reader, "only alignments have flags")
    for found in reader.map(flag_classes.count_classes, reader.loaders(flag_classes.FIELDS), in_workers=True):
        classes.update(found)
    run.open_output(PIPE, binary=False).write(flagstat_text(classes, style))


def idxstats(run: Run, path: str) -> None:
    reader = run.open_archive(path)
    require_alignments(reader, "only alignments are mapped to sequences")
    counts = sequence_counts(reader)
    run.open_output(PIPE, binary=False).write(idxstats_text(header_of(reader), counts))
