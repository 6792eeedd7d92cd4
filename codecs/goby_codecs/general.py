"""General-purpose compression of serialized records. None of these loads a kernel."""

import bz2
import zlib
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import deflate
import zstandard

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.container.framing import unpack_zstd
from goby_py.errors import DamagedArchiveError
from goby_py.plugins.codec import Codec, Context, Option


class GeneralCodec(Codec):
    levels: ClassVar[Mapping[str, int]] = {}

    @property
    def level(self) -> int:
        return int(self.settings.get("level", self.levels[self.profile]))

    @abstractmethod
    def compress(self, data: bytes) -> bytes: ...

    @abstractmethod
    def decompress(self, payload: bytes) -> bytes: ...

    def encode(self, batch: Batch, context: Context) -> bytes:
        return self.compress(batch.serialized)

    def decode(self, payload: bytes, count: int, context: Context) -> Batch:
        return Batch(context.schema.layout, count, serialized=self.decompress(payload))

    def _bounded(self, decompressor: Any, payload: bytes) -> bytes:
        try:
            data = decompressor.decompress(payload, limits.CHUNK_BYTES)
        except (OSError, zlib.error) as error:
            raise DamagedArchiveError(f"the {self.name} data is malformed ({error})", "compression") from None
        if not decompressor.eof or decompressor.unused_data:
            raise DamagedArchiveError(f"the {self.name} data does not end where the payload does", "compression")
        return data


class NoneCodec(GeneralCodec):
    """Serialized records, uncompressed."""

    name, id = "none", 1

    def compress(self, data: bytes) -> bytes:
        return data

    def decompress(self, payload: bytes) -> bytes:
        return payload


class GzipCodec(GeneralCodec):
    """Serialized records in gzip."""

    name, id = "gzip", 2
    levels: ClassVar = {"fast": 1, "default": 6, "max": 12}
    options: ClassVar = {"level": Option("compression level", range(1, 13))}

    def compress(self, data: bytes) -> bytes:
        return bytes(deflate.gzip_compress(data, self.level))

    def decompress(self, payload: bytes) -> bytes:
        return self._bounded(zlib.decompressobj(16 + zlib.MAX_WBITS), payload)


class Bzip2Codec(GeneralCodec):
    """Serialized records in bzip2."""

    name, id = "bzip2", 3
    levels: ClassVar = {"fast": 1, "default": 9, "max": 9}
    options: ClassVar = {"level": Option("block size, in units of 100 kB", range(1, 10))}

    def compress(self, data: bytes) -> bytes:
        return bz2.compress(data, self.level)

    def decompress(self, payload: bytes) -> bytes:
        return self._bounded(bz2.BZ2Decompressor(), payload)


class ZstdCodec(GeneralCodec):
    """Serialized records in Zstandard."""

    name, id = "zstd", 4
    levels: ClassVar = {"fast": 1, "default": 7, "max": 19}
    options: ClassVar = {"level": Option("compression level", range(1, 23))}

    def compress(self, data: bytes) -> bytes:
        return zstandard.compress(data, self.level)

    def decompress(self, payload: bytes) -> bytes:
        return unpack_zstd(payload)
