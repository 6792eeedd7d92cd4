"""Alignments from a .entries file and the .header, .tmh and .perm files beside it."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Self

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.selection import take
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.kernels.arrays import Int64s, first_true
from goby_py.plugins.codec import Resources
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.schemas.legacy_alignments_pb2 import AmbiguousReads, EntriesHeader, Entry, EntryChunk
from goby_py.sequences.reference import NeededSequences, Reference
from goby_py.sequences.samples import COMPRESSION_SUFFIXES
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.base import Importer, naming
from goby_tools.formats.input import Input
from goby_tools.formats.legacy.chunks import Chunk, Parsed, cut_chunks, parse
from goby_tools.formats.legacy.columns import presence
from goby_tools.formats.legacy.entries_to_records import Joiner
from goby_tools.formats.legacy.headers import to_bam_header
from goby_tools.formats.legacy.hybrid.fields import rebuild
from goby_tools.formats.legacy.permutation import Permutation
from goby_tools.formats.legacy.splices import Splices, spliced_rows
from goby_tools.formats.legacy.unspliced.records import UnsplicedRecords
from goby_tools.formats.messages import LeftOut, in_batches
from goby_tools.formats.request import ImportRequest

# Decoding is the lesser part of the work, and a decoded chunk may be large.
_CHUNKS_AHEAD = 2


def beside(path: str, suffix: str) -> str:
    stem, last = os.path.splitext(path)
    return (stem if last.lower() in COMPRESSION_SUFFIXES else path).removesuffix(".entries") + suffix


def entries_of(chunk: Chunk, left_out: LeftOut) -> Batch:
    with located(chunk.place):
        message, coded = chunk.opened(EntryChunk)
        left_out.note_unknown(message)
        batch = Batch(Schema.of(Entry).layout, len(message.records), serialized=message.SerializeToString())
        return batch if coded is None else rebuild(coded, batch, left_out)


class EntriesImporter(Importer):
    """Reads the file twice: first for the parts of spliced reads, how far the entries reach, and what .perm lacks."""

    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        return cls(request.source, request.open_reference(), request.resources, request.exits)

    def __init__(self, source: Input, reference: Reference, resources: Resources, exits: ExitStack) -> None:
        if source.is_standard_input or source.size is None:
            raise UsageError(f"{source.name}: entries need the .header file beside them, so give a file and not a pipe")
        self.schema = Schema.of(Alignment)
        self._source, self._pipeline = source, resources.pipeline
        self._left_out = LeftOut()
        if not os.path.exists(header_path := beside(source.name, ".header")):
            raise InputError(f"{source.name}: its header, {header_path}, is missing")
        stated = self._read_whole(header_path, EntriesHeader)
        self._splices = Splices(resources.tmp_dir, exits)
        self._permutation = Permutation(beside(source.name, ".perm")) if stated.is_permuted else None
        with Input(source.name, resources.pipeline) as again, located(source.name):
            reached = self._survey(again.content)
        with located(header_path):
            header = to_bam_header(stated, reached, reference)
            sequences = match_reference(header, reference)
        self.header = Header(source=Source(format="entries", header=header.serialize()), variation_references=sequences)
        if self._permutation and self._permutation.fault:
            logging.getLogger("goby_py").warning(
                "%s: %s, so the query indices are not those of the reads", source.name, self._permutation.fault
            )
            self._permutation = None
            self._left_out.update(["query_names"] * bool(stated.query_names.items))
            stated.ClearField("query_names")
        self._joiner = Joiner(stated, NeededSequences(sequences, reference), self._left_out)
        self._unspliced = UnsplicedRecords(stated, self._left_out)
        self._left_out.update(["sample_names"] * bool(stated.sample_names))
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

    def _entries(self, content: Iterable[bytes]) -> Iterator[Batch]:
        done = 0
        jobs = (partial(entries_of, chunk, self._left_out) for chunk in cut_chunks(content))
        for entries in self._pipeline.run(jobs, _CHUNKS_AHEAD):
            entries.first_record = done
            done += entries.count
            yield entries

    def _survey(self, content: Iterable[bytes]) -> dict[int, int]:
        """Return where the entries on each target end."""
        reached: dict[int, int] = {}
        for entries in self._entries(content):
            placed = (
                presence(entries, "query_index") & presence(entries, "target_index") & presence(entries, "position")
            )
            if (row := first_true(~placed)) is not None:
                number = entries.first_record + row + 1
                raise InputError(f"entry {number}: it lacks its query index, its target or its position")
            targets, owners = np.unique(entries.numbers("target_index"), return_inverse=True)
            ends = np.array([reached.get(target, 1) for target in targets.tolist()], np.int64)
            np.maximum.at(ends, owners, entries.numbers("position") + entries.numbers("target_span"))
            reached.update(zip(targets.tolist(), ends.tolist(), strict=True))
            if self._permutation:
                self._permutation.check(entries.numbers("query_index"))
            for row, entry in _picked(entries, np.flatnonzero(spliced_rows(entries))):
                self._splices.add(entries.first_record + row + 1, entry)
        return reached

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        batches = in_batches(self._records(), self.schema.layout, bounds)
        return naming(self._source.name, map(already_loaded, batches))

    def _records(self) -> Iterator[bytes]:
        apart = 0
        for entries in self._entries(self._source.content):
            queries, restored = entries.numbers("query_index"), entries
            if self._permutation:
                queries = self._permutation.original(queries)
                restored = entries.replacing({"query_index": Column(queries.astype(np.uint32))})
            is_made, made = self._unspliced.convert(restored)
            rest, done = np.flatnonzero(~is_made), 0
            for count, (row, entry) in enumerate(_picked(entries, rest)):
                yield from made[done : row - count]
                done, number = row - count, entries.first_record + row + 1
                if parts := self._splices.parts(number, entry):
                    apart += parts[0].HasField("previous_part") or parts[-1].HasField("next_part")
                    parts[0].query_index = int(queries[row])
                    with located(f"entry {number}"):
                        record = self._joiner.join(parts)
                    yield record.SerializeToString()
            yield from made[done:]
        self._left_out.warn(self._source.name, "a .goby archive")
        if apart:
            logging.getLogger("goby_py").warning(
                "%s: %d parts of spliced reads do not meet the parts that they name, so they are records of their own",
                *(self._source.name, apart),
            )


def _picked(entries: Batch, rows: Int64s) -> Iterator[tuple[int, Entry]]:
    return zip(rows.tolist(), take(entries, rows).messages(Entry) if len(rows) else (), strict=True)
