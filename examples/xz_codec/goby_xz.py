"""An example plug-in codec."""

import lzma
from typing import ClassVar

import goby_py

MOST_BYTES = 1 << 30


class XzCodec(goby_py.Codec):
    """Serialized records in xz."""

    name, id = "xz", 1000
    options: ClassVar = {"level": goby_py.Option("compression level", range(10))}

    def encode(self, batch: goby_py.Batch, context: goby_py.Context) -> bytes:
        return lzma.compress(batch.serialized, preset=int(self.settings.get("level", 6)))

    def decode(self, payload: bytes, count: int, context: goby_py.Context) -> goby_py.Batch:
        decompressor = lzma.LZMADecompressor()
        try:
            serialized = decompressor.decompress(payload, MOST_BYTES)
        except lzma.LZMAError as error:
            raise goby_py.DamagedArchiveError(f"the xz data is malformed ({error})") from None
        if not decompressor.eof:
            raise goby_py.DamagedArchiveError("the xz data is cut short or too large")
        return goby_py.Batch(context.schema.layout, count, serialized=serialized)
