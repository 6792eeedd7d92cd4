"""flagstat and idxstats from the index alone. It imports no numpy, which takes longer than the whole answer."""

import os
from contextlib import closing

from goby_py.container.framing import unpack_metadata
from goby_py.container.reader import ContainerReader
from goby_py.io.opening import open_storage
from goby_py.io.pipes import descriptor_named
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader
from goby_tools.operations.inspect.count_text import flagstat_text, idxstats_text


def text_from_index(command: str, path: str) -> bytes | None:
    """Return None if the records have to be read. Only an ordinary file is opened."""
    if descriptor_named(path) is not None or not os.path.isfile(path):
        return None
    with closing(open_storage(path)) as storage:
        if (index := (container := ContainerReader(storage)).index) is None or not index.flag_classes:
            return None
        if command == "flagstat":
            return flagstat_text(index.flag_classes, "default")
        counts, untold = index.sequence_counts()
        header = unpack_metadata(container.header.payload, Header).source.header
        return None if untold else idxstats_text(BamHeader.parse(header), counts)
