"""compress --verify: decodes each chunk as it is written, and compares it with what was encoded."""

from functools import partial
from typing import BinaryIO

import xxhash

from goby_py.batch import Batch
from goby_py.codec import Codec, Encoded, Resources
from goby_py.container.framing import NAMED_KINDS, Chunk, Kind, chunk_id
from goby_py.container.writer import ContainerWriter
from goby_py.errors import DamagedArchiveError
from goby_py.header import ParsedHeader
from goby_py.pipeline import Job, Stage
from goby_py.reading import Stored
from goby_py.reference import Reference
from goby_py.schemas.container_pb2 import Header
from goby_py.writing import BatchWriter, Framed


def canonical(batch: Batch) -> Batch:
    """Equal records may be serialized in several ways, and columns give just one."""
    return Batch(batch.layout, batch.count, batch.columns)


def _digest(batch: Batch) -> bytes:
    return xxhash.xxh3_128_digest(canonical(batch).serialized)


class _CheckingContainer(ContainerWriter):
    def __init__(self, file: BinaryIO, header: ParsedHeader, stage: Stage[None], digests: dict[int, bytes]) -> None:
        super().__init__(file)
        self._header, self._stage, self._digests = header, stage, digests
        self._named: dict[int, Stored] = {}

    def add(self, chunk: Chunk) -> None:
        placed = chunk._replace(offset=self.length, first_record=self.index.records)
        super().add(chunk)
        if chunk.kind == Kind.HEADER:
            return
        stored = Stored(placed, self._header, [self._named[needed] for needed in chunk.needs])
        if chunk.kind in NAMED_KINDS:
            self._named[stored.id] = stored
        if chunk.kind != Kind.SHARED:
            self._stage.push(partial(self._check, stored))

    def _check(self, stored: Stored) -> None:
        if _digest(stored.decode()) != self._digests[stored.id]:
            raise DamagedArchiveError(
                f"the chunk from record {stored.chunk.first_record + 1} on does not decode to what was encoded, "
                "which is a fault of the codec: no archive was written"
            )

    def finish(self) -> None:
        for _ in self._stage.drain():
            pass
        super().finish()


class CheckingWriter(BatchWriter):
    def __init__(
        self, file: BinaryIO, header: Header, codec: Codec, reference: Reference, resources: Resources
    ) -> None:
        self._digests: dict[int, bytes] = {}
        container = _CheckingContainer(
            file, ParsedHeader.of(header, reference), Stage(resources.pipeline), self._digests
        )
        super().__init__(container, header, codec, reference, resources)

    def _frame(self, job: Job[list[Encoded]]) -> list[Framed]:
        encoded = job()
        self._digests.update(
            {chunk_id(item.payload): _digest(item.batch) for item in encoded if item.batch is not None}
        )
        return super()._frame(lambda: encoded)
