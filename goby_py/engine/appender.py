"""Writes records after those that an archive has, and keeps true what its header says of their order."""

from collections.abc import Sequence

from goby_py import kinds
from goby_py.container.framing import Chunk, Kind, pack_metadata
from goby_py.container.writer import ContainerWriter
from goby_py.engine.encoding import BatchWriter
from goby_py.engine.header import ParsedHeader
from goby_py.plugins.codec import Codec, Earlier, Resources
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference


class Appender(BatchWriter):
    def __init__(
        self,
        container: ContainerWriter,
        header: Header,
        codec: Codec,
        reference: Reference,
        resources: Resources,
        current: ParsedHeader,
        last_position: int,
        earlier: Sequence[Earlier] = (),
    ) -> None:
        """`last_position` is that of the last alignment before the new ones."""
        if codec.uses_reference:
            current.kind.list_other_sequences(header, reference)
        super().__init__(container, header, codec, reference, resources, current, earlier)
        self.last_header = header
        self._before = container.index.records, current.message.source.header
        self._coverage.last_position = last_position

    @property
    def last_position(self) -> int:
        return self._coverage.last_position

    def flush(self) -> None:
        """The order is known only now, so a header that states it follows the records."""
        super().flush()
        index, written = self.container.index, self.last_header
        if (index.records, written.source.header) != self._before:
            self.last_header = kinds.of(self.schema).header_after_append(written, index)
        if self.last_header is not written:
            self.container.add(Chunk(Kind.HEADER, pack_metadata(self.last_header)))
