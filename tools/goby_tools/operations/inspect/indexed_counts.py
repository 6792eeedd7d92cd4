"""flagstat and idxstats from the index alone. It imports no numpy, which takes longer than the whole answer."""

import os
import sys
from contextlib import closing

from goby_py.container.framing import unpack_metadata
from goby_py.container.index import Index
from goby_py.container.reader import ContainerReader
from goby_py.errors import located
from goby_py.io.opening import open_storage
from goby_py.io.pipes import descriptor_named
from goby_py.io.storage import is_url
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader
from goby_tools.operations.inspect.count_text import flagstat_text, idxstats_text


def print_from_index(command: str, path: str, style: str) -> bool:
    """Return False, having printed nothing, if the records have to be read. A pipe is left untouched."""
    if not (is_url(path) or (path != "-" and descriptor_named(path) is None and os.path.isfile(path))):
        return False
    with closing(open_storage(path)) as storage, located(storage.name):
        if storage.size is None or (index := (container := ContainerReader(storage)).index) is None:
            return False
        if not index.flag_classes:
            return False
        if command == "flagstat":
            text = flagstat_text(index.flag_classes, style)
        elif (counts := _sequence_counts(index)) is not None:
            text = idxstats_text(
                BamHeader.parse(unpack_metadata(container.header.payload, Header).source.header), counts
            )
        else:
            return False
    sys.stdout.buffer.write(text)
    return True


def _sequence_counts(index: Index) -> dict[int, tuple[int, int]] | None:
    if index.coverage is None:
        return None
    counts: dict[int, tuple[int, int]] = {}
    for entry, covered in zip(index.record_entries, index.coverage, strict=True):
        if not (tally := index.tallies.get(entry.offset)) or len(tally) != len(covered.spans):
            return None
        for span, share in zip(covered.spans, tally, strict=True):
            mapped, unmapped = counts.get(span.sequence, (0, 0))
            counts[span.sequence] = mapped + share.records - share.marked, unmapped + share.marked
    return counts
