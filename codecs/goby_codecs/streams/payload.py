"""A chunk's payload: the domain, then each stored stream as its id and its coded bytes."""

from collections.abc import Mapping, Sequence

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.streams.chunk_streams import StreamSpecs
from goby_py.errors import DamagedArchiveError

# The first byte of a shared chunk says what it holds.
TABLES = 0
CONSENSUS = 1


def join_streams(catalog: StreamSpecs, streams: Mapping[int, Sink]) -> Sink:
    out, previous = Sink(), 0
    out.number(catalog.domain)
    for stream, sink in streams.items():
        out.signed(stream - previous)
        out.blob(sink.data)
        out.absorb(sink)
        previous = stream
    return out


def split_streams(cursor: Cursor, catalog: StreamSpecs) -> dict[int, Cursor]:
    """`cursor` is past the domain."""
    streams: dict[int, Cursor] = {}
    stream = 0
    while not cursor.at_end:
        stream += cursor.signed()
        if stream in streams or stream <= 0 or catalog.spec(stream).derive is not None:
            raise DamagedArchiveError(f"stream {stream} is stored twice, or is one that must be derived", "stream")
        streams[stream] = cursor.inner()
    return streams


def join_tables(tables: Sequence[bytes]) -> bytes:
    sink = Sink()
    sink.number(TABLES)
    for table in tables:
        sink.blob(table)
    return bytes(sink.data)


def shared_of_kind(payloads: Sequence[bytes], kind: int) -> list[bytes]:
    return [payload for payload in payloads if payload[:1] == bytes([kind])]


def split_tables(payloads: Sequence[bytes]) -> list[bytes]:
    tables = []
    for payload in shared_of_kind(payloads, TABLES):
        cursor = Cursor(memoryview(payload)[1:])
        while not cursor.at_end:
            tables.append(bytes(cursor.blob()))
    return tables
