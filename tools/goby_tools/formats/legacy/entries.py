"""Alignments from a .entries file and the .header and .tmh files beside it."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Self

from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.plugins.codec import Resources
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.schemas.legacy_alignments_pb2 import AmbiguousReads, EntriesHeader, Entry, EntryChunk
from goby_py.sequences.reference import NeededSequences, Reference
from goby_py.sequences.samples import COMPRESSION_SUFFIXES
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.base import Importer, naming
from goby_tools.formats.input import Input
from goby_tools.formats.legacy.chunks import Parsed, parse, read_chunks
from goby_tools.formats.legacy.entries_to_records import Joiner
from goby_tools.formats.legacy.headers import to_bam_header
from goby_tools.formats.legacy.splices import Splices, is_spliced
from goby_tools.formats.messages import LeftOut, in_batches
from goby_tools.formats.request import ImportRequest


def beside(path: str, suffix: str) -> str:
    stem, last = os.path.splitext(path)
    return (stem if last.lower() in COMPRESSION_SUFFIXES else path).removesuffix(".entries") + suffix


class EntriesImporter(Importer):
    """Reads the file twice: first for the parts of spliced reads, and for how far the entries reach."""

    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        return cls(request.source, request.open_reference(), request.resources, request.exits)

    def __init__(self, source: Input, reference: Reference, resources: Resources, exits: ExitStack) -> None:
        if source.is_standard_input or source.size is None:
            raise UsageError(f"{source.name}: entries need the .header file beside them, so give a file and not a pipe")
        self.schema = Schema.of(Alignment)
        self._source = source
        self._left_out = LeftOut()
        if not os.path.exists(header_path := beside(source.name, ".header")):
            raise InputError(f"{source.name}: its header, {header_path}, is missing")
        stated = self._read_whole(header_path, EntriesHeader)
        self._splices = Splices(resources.tmp_dir, exits)
        with Input(source.name, resources.pipeline) as again, located(source.name):
            reached = self._survey(again.content)
        with located(header_path):
            header = to_bam_header(stated, reached, reference)
            sequences = match_reference(header, reference)
        self.header = Header(source=Source(format="entries", header=header.serialize()), variation_references=sequences)
        self._joiner = Joiner(stated, NeededSequences(sequences, reference), self._left_out)
        self._left_out.update(["sample_names"] * bool(stated.sample_names))
        self._left_out.update(["the .perm file"] * stated.is_permuted)
        if os.path.exists(path := beside(source.name, ".tmh")):
            for read in self._read_whole(path, AmbiguousReads).reads:
                self.header.too_many_hits.add(query_index=read.query_index, hits=read.hits)
                self._left_out.note_fields(read, ["matched_length"])

    def _read_whole(self, path: str, message: type[Parsed]) -> Parsed:
        """Early versions of Goby do not compress these files."""
        with open(path, "rb") as file, located(path):
            whole = parse(message, decompressed(read_blocks(file)))
        self._left_out.note_unknown(whole)
        return whole

    def _entries(self, content: Iterable[bytes]) -> Iterator[Entry]:
        for chunk in read_chunks(content, EntryChunk):
            self._left_out.note_unknown(chunk)
            yield from chunk.records

    def _survey(self, content: Iterable[bytes]) -> dict[int, int]:
        """Return where the entries on each target end."""
        reached: dict[int, int] = {}
        for number, entry in enumerate(self._entries(content), 1):
            if not (entry.HasField("query_index") and entry.HasField("target_index") and entry.HasField("position")):
                raise InputError(f"entry {number}: it lacks its query index, its target or its position")
            reached[entry.target_index] = max(reached.get(entry.target_index, 1), entry.position + entry.target_span)
            if is_spliced(entry):
                self._splices.add(number, entry)
        return reached

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        batches = in_batches(self._records(), self.schema.layout, bounds)
        return naming(self._source.name, map(already_loaded, batches))

    def _records(self) -> Iterator[bytes]:
        apart = 0
        for number, entry in enumerate(self._entries(self._source.content), 1):
            if parts := self._splices.parts(number, entry):
                apart += parts[0].HasField("previous_part") or parts[-1].HasField("next_part")
                with located(f"entry {number}"):
                    record = self._joiner.join(parts)
                yield record.SerializeToString()
        self._left_out.warn(self._source.name, "a .goby archive")
        if apart:
            logging.getLogger("goby_py").warning(
                "%s: %d parts of spliced reads do not meet the parts that they name, so they are records of their own",
                *(self._source.name, apart),
            )
