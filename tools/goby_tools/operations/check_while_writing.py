"""compress --verify: decodes each chunk as it is written, and compares it with what was encoded."""

from typing import BinaryIO

from goby_py.container.framing import NAMED_KINDS, Chunk, Kind
from goby_py.container.index import Tally
from goby_py.container.writer import ContainerWriter
from goby_py.engine.digests import chunk_digest
from goby_py.engine.encoding import BatchWriter
from goby_py.engine.header import ParsedHeader
from goby_py.engine.loading import Stored
from goby_py.engine.shelf import Shelf
from goby_py.errors import DamagedArchiveError
from goby_py.parallel.jobs import Portable
from goby_py.parallel.pipeline import Stage
from goby_py.plugins.codec import Codec, Resources
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference


def _check(stored: Stored, digest: int) -> None:
    if chunk_digest(stored.decode(), stored.chunk.codec) != digest:
        raise DamagedArchiveError(
            f"the chunk from record {stored.chunk.first_record + 1} on does not decode to what was encoded, "
            "which is a fault of the codec: no archive was written"
        )


class _CheckingContainer(ContainerWriter):
    def __init__(self, file: BinaryIO, header: ParsedHeader, resources: Resources) -> None:
        super().__init__(file)
        self._header, self._shelf = header.within(resources.memory), Shelf.within(resources.memory)
        self._stage: Stage[None] = Stage(resources.pipeline)
        self._named: dict[int, Stored] = {}

    @property
    def may_block(self) -> bool:
        """It waits for its own jobs, which only the pipeline's thread can send to new workers."""
        return True

    def add(self, chunk: Chunk, digest: int = 0, tally: Tally = ()) -> None:
        placed = chunk._replace(offset=self.length, first_record=self.index.records)
        super().add(chunk, digest, tally)
        if chunk.kind == Kind.HEADER:
            return
        stored = Stored(placed, self._header, [self._named[needed] for needed in chunk.needs]).shelved(self._shelf)
        if chunk.kind in NAMED_KINDS:
            self._named[stored.id] = stored
        if chunk.kind != Kind.SHARED:
            list(self._stage.push(Portable(_check, stored, digest)))

    def finish(self) -> None:
        list(self._stage.drain())
        super().finish()


class CheckingWriter(BatchWriter):
    def __init__(
        self, file: BinaryIO, header: Header, codec: Codec, reference: Reference, resources: Resources
    ) -> None:
        container = _CheckingContainer(file, ParsedHeader.of(header, reference), resources)
        super().__init__(container, header, codec, reference, resources)
