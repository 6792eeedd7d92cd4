"""Bytes with no known structure."""

from dataclasses import dataclass

import zstandard

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import ByteModel
from goby_codecs.models.sources import Sources
from goby_py.columns.packed import Texts
from goby_py.container.framing import unpack_zstd
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes

STORED = 0
_NANOSECONDS_PER_BYTE = {STORED: 0, 1: 4, 9: 25, 19: 400}
LEVELS = tuple(_NANOSECONDS_PER_BYTE)


@dataclass(frozen=True)
class Zstd(ByteModel, id=32):
    """A Zstandard frame; or the bytes themselves, where a frame would be no shorter."""

    level: int

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        frame = zstandard.compress(texts.data.data, self.level) if self.level != STORED else texts.data.data
        sink.blob(frame if len(frame) < len(texts.data) else texts.data.data)
        sink.work += self.work(len(texts.data))

    def work(self, size: int) -> int:
        return _NANOSECONDS_PER_BYTE[self.level] * size

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        size, blob = int(bounds[-1]), cursor.blob()
        data = as_bytes(blob if len(blob) == size else unpack_zstd(blob, size))
        if len(data) != size:
            raise DamagedArchiveError(f"expected {size} bytes, found {len(data)}", "coded-data")
        return data
