"""Records of any other schema."""

from goby_py.engine.decoding import BatchReader
from goby_py.schemas.container_pb2 import Header
from goby_tools.kinds.base import CommandKind


class Records(CommandKind):
    def _default_format(self, header: Header) -> str:
        return header.source.format if header.source.format in self.formats else "protobuf"

    def view_format(self, reader: BatchReader) -> str:
        return "json"

    def source_renderer(self, reader: BatchReader) -> None:
        """They come back as equal messages and not as the same bytes, so their digest is of the records."""
