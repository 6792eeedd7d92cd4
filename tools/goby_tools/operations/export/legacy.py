"""decompress, to the files of the original Goby."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError, located
from goby_py.schemas.container_pb2 import Header
from goby_py.schemas.legacy_alignments_pb2 import AmbiguousReads, EntryChunk
from goby_py.schemas.legacy_reads_pb2 import ReadChunk
from goby_py.schemas.reads_pb2 import Read
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.cigars import with_real_cigars
from goby_py.sequences.reference import NeededSequences
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.legacy.chunks import CODECS, ChunkCodec, ChunkWriter, gzipped
from goby_tools.formats.legacy.headers import from_bam_header
from goby_tools.formats.legacy.reads import LARGEST_NUMBER, from_read
from goby_tools.formats.legacy.records_to_entries import Splitter, compare_records
from goby_tools.formats.legacy.writing import EntriesWriter
from goby_tools.formats.messages import LeftOut
from goby_tools.formats.output import PLAIN, compression_for
from goby_tools.kinds import ALIGNMENTS, READS
from goby_tools.kinds.base import CommandKind
from goby_tools.run import Run
from goby_tools.settings import Coding
from goby_tools.tiers.numbering import Numbering, number_keys
from goby_tools.tiers.reduction import template_keys

_USUAL_THRESHOLD = 2


def _checked_codec(
    reader: BatchReader, output: str, format: str, kind: CommandKind, options: Sequence[str]
) -> ChunkCodec:
    """Refuse an export that cannot be done. Return the codec that the options name."""
    codec = _codec(options)
    kind.require(reader, f"{format} is for {kind.name}")
    if compression_for(output, None) is not PLAIN:
        raise UsageError(f"{output}: {format} is compressed within: use --option codec={'|'.join(CODECS)}")
    reader.check_reference()
    return codec


def _codec(options: Sequence[str]) -> ChunkCodec:
    settings = Coding(options=options).settings
    name = settings.pop("codec", "gzip")
    if settings:
        raise UsageError(f"the original Goby's formats have one option, codec, and no {next(iter(settings))}")
    if name not in CODECS:
        raise UsageError(f"expected one of the codecs {', '.join(CODECS)}, found {name!r}")
    return CODECS[name]


def _batches(reader: BatchReader) -> Iterator[Batch]:
    """The fields that an extended schema adds become unknown ones."""
    assert reader.kind.message is not None
    layout = Schema.of(reader.kind.message).layout
    return reader.map(lambda batch: with_real_cigars(batch.with_layout(layout)))


def export_compact_reads(run: Run, reader: BatchReader, output: str, level: int | None, options: Sequence[str]) -> None:
    codec, left_out = _checked_codec(reader, output, "compact-reads", READS, options), LeftOut()
    chunks = ChunkWriter(run.open_output(output), codec, ReadChunk)
    run.show_progress("decompressing")
    for batch in _batches(reader):
        with located(reader.name):
            for number, read in enumerate(batch.messages(Read), batch.first_record):
                left_out.note_unknown(read)
                chunks.add(from_read(read, number, left_out))
    chunks.finish()
    left_out.warn(reader.name, "a .compact-reads file")


def export_entries(run: Run, reader: BatchReader, output: str, level: int | None, options: Sequence[str]) -> None:
    codec, left_out = _checked_codec(reader, output, "entries", ALIGNMENTS, options), LeftOut()
    if not output.endswith(".entries"):
        raise UsageError(f"{output}: entries have files beside them, so give a name that ends in .entries")
    stated, base = reader.header.message, output.removesuffix(".entries")
    with located(reader.name):
        source = BamHeader.parse(stated.source.header)
        header, ambiguous = from_bam_header(source, left_out), _ambiguous_reads(stated)
        sequences = _sequences(reader, source)
    entries, header_file, tmh_file, index_file = (
        run.open_output(base + suffix) for suffix in (".entries", ".header", ".tmh", ".index")
    )
    run.show_progress("decompressing")
    writer = EntriesWriter(ChunkWriter(entries, codec, EntryChunk), header)
    splitter = Splitter(len(source.sequences), {group.id: group.index for group in header.read_groups}, left_out)
    numbering = Numbering(run.resources)
    for batch in _batches(reader):
        with located(reader.name):
            records = zip(compare_records(batch, sequences), _query_indices(batch, numbering), strict=True)
            for number, (compared, query_index) in enumerate(records, batch.first_record + 1):
                if parts := splitter.split(number, compared, query_index):
                    writer.add(parts)
    writer.finish()
    header_file.write(gzipped(header.SerializeToString()))
    tmh_file.write(gzipped(ambiguous.SerializeToString()))
    # Unsorted entries get an empty index, so that none from an earlier file of this name stays.
    index_file.write(gzipped(writer.index.SerializeToString() if header.is_indexed else b""))
    if splitter.lacks_target_bases:
        logging.getLogger("goby_py").warning(
            "%s: the reference's bases at its variations were written as N: give --reference", reader.name
        )
    left_out.warn(reader.name, "a .entries file")


def _sequences(reader: BatchReader, source: BamHeader) -> NeededSequences:
    if not reader.reference.paths:
        return NeededSequences()
    stated = reader.header.message
    listed = stated.variation_references or stated.references or match_reference(source, reader.reference)
    sequences = NeededSequences(listed, reader.reference)
    sequences.check()
    return sequences


def _query_indices(batch: Batch, numbering: Numbering) -> list[int]:
    """Names are numbered as they first appear. A record with neither name nor index is a template of its own."""
    stated, indexed, named = batch["query_index"].values, batch["query_index"].present, batch["name"].present
    assert stated is not None
    if indexed is None or indexed.all():
        return stated.tolist()
    keys = template_keys(batch)
    if named is not None:
        keys[~named] = number_keys(batch.first_record + np.flatnonzero(~named), group=1)
    indices = stated.copy()
    indices[~indexed] = numbering.add(keys[~indexed])
    return indices.tolist()


def _ambiguous_reads(header: Header) -> AmbiguousReads:
    listed = AmbiguousReads(threshold=min((read.hits for read in header.too_many_hits), default=_USUAL_THRESHOLD))
    for read in header.too_many_hits:
        if max(read.query_index, read.hits) > LARGEST_NUMBER:
            raise InputError(f"query {read.query_index:,}, which has too many hits, is past the original Goby's limit")
        listed.reads.add(query_index=read.query_index, hits=read.hits)
    return listed
