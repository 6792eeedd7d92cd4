import io
import tempfile
from functools import cache
from pathlib import Path

import zstandard

import goby_py
from goby_py.container import framing
from goby_py.container.framing import Kind
from goby_py.container.reader import ContainerReader
from goby_py.container.writer import ContainerWriter
from goby_py.io.opening import open_storage
from goby_py.schemas.container_pb2 import Index
from goby_tools.schema_text.compile import compile_schema

CODECS = ("none", "gzip", "bzip2", "zstd", "act")


@cache
def message_class(text, name="Row"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "test.proto")
        path.write_text(text)
        return compile_schema(str(path), name).message


def write(records, message=None, **settings):
    file = io.BytesIO()
    with goby_py.create(file, message or type(records[0]), **settings) as writer:
        for record in records:
            writer.write(record)
    return file.getvalue()


def read(data, **settings):
    with goby_py.open(io.BytesIO(data), **settings) as archive:
        return list(archive)


def wire(records):
    """Equality that tells NaN payloads and signed zeros apart."""
    return [record.SerializeToString(deterministic=True) for record in records]


class Pipe(io.RawIOBase):
    """Cannot seek, and gives a few bytes at a time."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def readable(self):
        return True

    def read(self, size=-1):
        return self._data.read(min(size, 97))


def chunks_of(data):
    return list(ContainerReader(open_storage(io.BytesIO(data))).scan())


def rebuilt(chunks, digest=b""):
    """Return an archive of these chunks, with checksums and an index that suit them."""
    file = io.BytesIO()
    writer = ContainerWriter(file)
    for chunk in chunks:
        writer.add(chunk)
    writer.index.source_digests = [digest] if digest else []
    writer.finish()
    return file.getvalue()


def record_chunks(data):
    return [chunk for chunk in chunks_of(data) if chunk.kind == Kind.RECORDS]


def with_index(data, change):
    """Return the archive, with an index whose message has been through `change`."""
    offset = framing.parse_end_marker(data[-framing.END_SIZE :])
    chunk = framing.read_chunk(io.BytesIO(data[offset:]).read)
    change(index := framing.unpack_metadata(chunk.payload, Index))
    chunk = chunk._replace(payload=zstandard.compress(index.SerializeToString()))
    return (
        framing.preamble()
        + data[framing.PREAMBLE_SIZE : offset]
        + chunk.header()
        + chunk.payload
        + data[-framing.END_SIZE :]
    )
