"""Regions of FASTA that is stored as reads, such as a file of many genes."""

import io
import os
import re
from collections.abc import Sequence
from functools import partial

from goby_py.api.writer import create
from goby_py.columns.packed import Texts
from goby_py.container.index import Entry
from goby_py.engine.decoding import BatchReader
from goby_py.io.storage import FileStorage
from goby_py.schemas.genomes_pb2 import Segment

_FIRST_WORD = re.compile(rb"\s*(\S*)")


def as_genome(reader: BatchReader, regions: Sequence[str]) -> BatchReader:
    """Return a genome, in memory, of the sequences that the regions may mean. Only their chunks' bases are decoded."""
    wholes = [name for region in regions for name in (region, region.rpartition(":")[0])]
    wanted = {os.fsencode(name) for whole in wholes for name in (whole, whole[1:-1] * whole.startswith("{")) if name}
    sides = ("", "mate.") if reader.header.message.source.paired else ("",)

    def find(entry: Entry) -> list[Segment]:
        titles = reader.loader_at(entry, [side + "name" for side in sides])()
        found = [
            (side, row, name)
            for side in sides
            for row, name in enumerate(_names(Texts.of(titles[side + "name"])))
            if name in wanted
        ]
        batch = reader.loader_at(entry)() if found else titles
        return [_segment(name, Texts.of(batch[side + "bases"]).item(row)) for side, row, name in found]

    file = io.BytesIO()
    with create(file, Segment, codec="none", threads=1) as writer:
        for segments in reader.pipeline.run(partial(find, entry) for entry in reader.index.record_entries):
            for segment in segments:
                writer.write(segment)
    file.seek(0)
    return BatchReader(FileStorage(file, reader.name, owned=True), reader.reference, reader.pipeline)


def _segment(name: bytes, bases: bytes) -> Segment:
    return Segment(name=name.decode(errors="replace"), bases=bases.decode(errors="replace"))


def _names(titles: Texts) -> list[bytes]:
    data, bounds = titles.data.tobytes(), titles.bounds.tolist()
    return [found[1] for found in map(partial(_FIRST_WORD.match, data), bounds, bounds[1:]) if found]
