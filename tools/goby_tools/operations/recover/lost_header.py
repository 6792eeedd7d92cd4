"""What `recover` does about a damaged header: mend it if it can, or else make one up from the records."""

import mmap
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BytesIO
from itertools import product

from goby_py.columns.batch import Batch
from goby_py.container import framing
from goby_py.container.framing import DELIMITER, PREAMBLE_SIZE, Chunk, Kind
from goby_py.descriptors.layout import LEFT_OVER
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import Stored
from goby_py.engine.header import ParsedHeader
from goby_py.errors import DamagedArchiveError, GobyError
from goby_py.kinds import KINDS
from goby_py.plugins.registry import registrations
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_py.sequences.alignments import reference_ends
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference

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
    for kind, message in ((own.name, own.message) for own in KINDS if own.message):
        schema = Schema.of(message)
        header = Header(descriptors=schema.descriptors, message=schema.name, dropped=["header"])
        for item in registrations():
            header.codecs.add(id=item.id, name=item.name)
        if kind == "alignments":
            header.references.extend(
                ReferenceSequence(index=index, name=contig.name, length=contig.identity[0], md5=contig.identity[1])
                for index, contig in enumerate(reference.contigs)
            )
        elif kind == "genome":
            header.references.extend(reference.describe_files())
        with suppress(GobyError):
            chunks = (item for item in stored(ParsedHeader.of(header, reference)) if item.chunk.kind != Kind.SHARED)
            if _describe_source(header, kind, map(Stored.decode, chunks)):
                return ParsedHeader.of(header, reference)
    raise DamagedArchiveError(
        "no header is intact, and no chunk decodes as alignments, reads or genomes"
        + ": if it was stored against a reference, give --reference" * (not reference.paths)
    )


def _describe_source(header: Header, kind: str, batches: Iterator[Batch]) -> bool:
    """Return whether there were records, and all were of this kind."""
    lengths, columns, samples = {item.index: item.length for item in header.references}, set[str](), 0
    for batch in batches:
        columns.update(path for path, column in batch.columns.items() if column.values is None or len(column.values))
        if any(path.endswith(LEFT_OVER) for path in columns):
            return False
        if kind == "genome":
            samples = max(samples, int(batch.numbers("sample").max(initial=0)) + 1)
        for prefix in ("", "mate.") if kind == "alignments" else ():
            indices = batch.numbers(f"{prefix}reference_index")
            ends = batch.numbers("mate.position") + 1 if prefix else reference_ends(batch)
            for index in set(indices[indices >= 0].tolist()):
                lengths[index] = max(lengths.get(index, 1), int(ends[indices == index].max()))
    source = header.source
    if kind == "alignments":
        names = {item.index: item.name for item in header.references}
        sequences = [
            (names.get(index, f"unknown{index + 1}").encode(), lengths.get(index, 1))
            for index in range(max(lengths, default=-1) + 1)
        ]
        text = b"".join(b"@SQ\tSN:%s\tLN:%d\n" % sequence for sequence in sequences)
        source.header = BamHeader(
            text, tuple((name + b"\0", min(length, 0xFFFFFFFF)) for name, length in sequences)
        ).serialize()
    elif kind == "reads":
        source.format, source.paired = "fastq" if "qualities" in columns else "fasta", "mate" in columns
        for _ in range(1 + source.paired):
            source.files.add(format=source.format)
    for number in range(samples):
        source.files.add(name=f"sample{number + 1}.fa", format="fasta")
    return bool(columns)
