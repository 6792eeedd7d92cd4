"""What `recover` does about a damaged header: mend it if it can, or else make one up from the records."""

import mmap
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BytesIO
from itertools import product

from goby_py.columns.batch import Batch
from goby_py.container import framing
from goby_py.container.framing import DELIMITER, PREAMBLE_SIZE, Chunk, Kind
from goby_py.descriptors.layout import LEFT_OVER
from goby_py.descriptors.schema import Schema
from goby_py.engine.header import FEATURES, ParsedHeader
from goby_py.engine.loading import Stored
from goby_py.errors import DamagedArchiveError, GobyError
from goby_py.plugins.registry import registrations
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.kinds import KINDS
from goby_tools.kinds.base import filled_columns

_PAYLOAD_AT = PREAMBLE_SIZE + Chunk(Kind.HEADER, b"").size
_MOST_BYTES_HASHED = 1 << 34


def mended_header(data: mmap.mmap, reference: Reference) -> ParsedHeader | None:
    """Return the first header, if no more than its framing or one byte of its payload is wrong."""
    payload = bytearray(data[_PAYLOAD_AT : max(data.find(DELIMITER, _PAYLOAD_AT), 0)])
    stated = data[PREAMBLE_SIZE:_PAYLOAD_AT]
    with suppress(GobyError):
        if framing.chunk_id(payload).to_bytes(8, "little") in stated:
            return ParsedHeader.parse(Chunk(Kind.HEADER, bytes(payload)), reference)
        checksum = framing.read_chunk_header(BytesIO(stated.ljust(1 << 20)).read).checksum
        changes = sorted(range(1, 256), key=lambda change: min(change.bit_count(), 8.5 - change.bit_count()))
        for change, at in product(changes[: _MOST_BYTES_HASHED // (len(payload) + 1) ** 2], range(len(payload))):
            payload[at] ^= change
            if framing.chunk_id(payload) == checksum:
                return ParsedHeader.parse(Chunk(Kind.HEADER, bytes(payload)), reference)
            payload[at] ^= change
    return None


def guessed_header(stored: Callable[[ParsedHeader], Iterator[Stored]], reference: Reference) -> ParsedHeader:
    """Try each of our schemas. `stored` gives the intact chunks, to be decoded with a header."""
    for kind in KINDS.values():
        if kind.message is None:
            continue
        schema = Schema.of(kind.message)
        header = Header(descriptors=schema.descriptors, message=schema.name, dropped=["header"])
        header.required_features.extend(sorted(FEATURES))  # Which of them the chunks use is not known.
        for item in registrations():
            header.codecs.add(id=item.id, name=item.name)
        header.references.extend(kind.guessed_references(reference))
        with suppress(GobyError):
            chunks = (item for item in stored(ParsedHeader.of(header, reference)) if item.chunk.kind != Kind.SHARED)
            batches = _fitting_schema(map(Stored.decode, chunks))
            kind.make_up_source(header, batches)
            deque(batches, maxlen=0)  # Every chunk must fit, whether or not the kind looked at it.
            used = {item.chunk.codec for item in stored(ParsedHeader.of(header, reference))}
            kind.settle_references(header, [codec.name for codec in header.codecs if codec.id in used], reference)
            return ParsedHeader.of(header, reference)
    raise DamagedArchiveError(
        "no header is intact, and no chunk decodes as alignments, reads or genomes"
        + ": if it was stored against a reference, give --reference" * (not reference.paths)
    )


def _fitting_schema(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Yield the batches. Raise if one has fields that the schema lacks, or if none has any field."""
    columns: set[str] = set()
    for batch in batches:
        columns |= filled_columns(batch)
        if any(path.endswith(LEFT_OVER) for path in columns):
            raise DamagedArchiveError("the records are of another schema")
        yield batch
    if not columns:
        raise DamagedArchiveError("no chunk has records")
