"""recover: saves every intact chunk of a cut or damaged archive, and says which records were lost."""

import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from typing import NamedTuple

from goby_py.container import framing
from goby_py.container.framing import DELIMITER, NAMED_KINDS, RECORD_KINDS, Chunk, Kind, pack_metadata
from goby_py.container.index import Index
from goby_py.container.reader import read_exactly
from goby_py.container.writer import ContainerWriter
from goby_py.engine.digests import chunk_digest
from goby_py.engine.header import ParsedHeader
from goby_py.engine.loading import Stored
from goby_py.errors import DamagedArchiveError, InputError, MissingReferenceError, UsageError, located
from goby_py.io.storage import is_url, shown_name
from goby_py.kinds.coverage import Extent
from goby_py.plugins.registry import registrations
from goby_py.schemas.container_pb2 import Header
from goby_tools.operations.recover.lost_header import guessed_header, mended_header
from goby_tools.run import Run


class Report(NamedTuple):
    saved: int
    lost: list[tuple[int, int]]
    """The first and the last record of each stretch, counted from one."""
    total: int | None
    """None if the end of the file is lost, and with it the number of records."""
    notes: list[str]

    def __str__(self) -> str:
        lines = [f"saved {self.saved:,} records", *self.notes]
        lines += [f"lost records {first:,} to {last:,}" for first, last in self.lost]
        if self.total is None:
            known = self.saved + sum(last - first + 1 for first, last in self.lost)
            lines.append(f"lost any records after {known:,}: the end of the archive is missing")
        return "\n".join(lines if self.lost or self.total is None else [*lines, "lost no records"])


def intact_chunks(data: mmap.mmap) -> Iterator[Chunk]:
    """A chunk states its own offset, which tells it from a chunk of an archive that is stored within a payload.

    Where bytes were lost or added, all later chunks are off by the same amount. Such a chunk is taken unless
    it lies within an earlier chunk's payload, or states an offset before the end of that chunk.
    """
    at, shift, claimed, following = 0, 0, 0, 0
    inner: set[int] = set()
    while (at := data.find(DELIMITER, at)) >= 0:
        chunk = None
        with suppress(DamagedArchiveError):
            read = partial(read_exactly, lambda start, size: data[start : start + size], [at])
            stated = framing.read_chunk_header(read)
            moved = at - stated.chunk.offset
            if moved != shift and (stated.chunk.offset < following or (at < claimed and moved > shift)):
                inner.add(moved)
            if moved == shift or moved not in inner:
                shift, following = moved, stated.chunk.offset + stated.chunk.size + stated.payload_size
                claimed = following + shift
                chunk = stated.with_payload(read(stated.payload_size))
        if chunk is None:
            at += 1
        else:
            yield chunk
            at += chunk.size


def recover(run: Run, path: str, output: str) -> Report:
    if is_url(path) or (not os.path.isfile(path) and os.path.exists(path)):
        raise UsageError(f"{shown_name(path)}: recover needs a file")
    source = run.enter_context(open(path, "rb"))  # noqa: SIM115
    run.protect(path)
    with located(path):
        if not os.fstat(source.fileno()).st_size:
            raise DamagedArchiveError("the file is empty")
        data = run.enter_context(mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ))
        return _Recovery(run, data).write(ContainerWriter(run.open_output(output)))


class _Recovery:
    def __init__(self, run: Run, data: mmap.mmap) -> None:
        self._run, self._data = run, data
        self._index: Index | None = None
        self._headers: dict[int, ParsedHeader] = {}
        self._notes: list[str] = []
        self._end = 0
        self._is_whole = True
        committed = 0
        with suppress(DamagedArchiveError, InputError):
            committed = framing.parse_preamble(data[: framing.PREAMBLE_SIZE])
        for chunk in intact_chunks(data):
            self._index, self._end = None, max(self._end, chunk.first_record + chunk.records)
            with suppress(DamagedArchiveError):
                if chunk.kind == Kind.INDEX:
                    self._index = Index.parse(chunk)
                elif chunk.kind == Kind.HEADER:
                    self._headers[chunk.offset] = ParsedHeader.parse(chunk, run.reference)
            last = chunk.offset + chunk.size + framing.END_SIZE
            if last < committed:
                self._index = None
        if framing.PREAMBLE_SIZE not in self._headers and (mended := mended_header(data, run.reference)):
            self._headers = {0: mended, **self._headers}
        if not self._headers:
            self._headers[0] = guessed_header(self._stored, run.reference)
            self._notes.append(f"lost the header: the records were taken for {self._headers[0].kind.name}")
            if self._headers[0].message.references:
                self._notes.append(f"their bases are right only if {run.reference} has their sequences, in their order")
            self._is_whole = False

    def _stored(self, header: ParsedHeader) -> Iterator[Stored]:
        """Yield the chunks whose needed chunks are intact. One whose header is lost gets the nearest header."""
        named: dict[int, Stored] = {}
        for chunk in intact_chunks(self._data):
            header = self._headers.get(chunk.offset, header)
            if chunk.kind in (*RECORD_KINDS, Kind.SHARED) and named.keys() >= set(chunk.needs):
                stored = Stored(
                    chunk, _naming_codec(header, chunk, self._run), [named[needed] for needed in chunk.needs]
                )
                if chunk.kind in NAMED_KINDS:
                    named[stored.id] = stored
                yield stored

    def write(self, container: ContainerWriter) -> Report:
        first, last = (list(self._headers.values())[at] for at in (0, -1))
        coverage = last.kind.coverage_builder(container.index, last.schema)

        def check(stored: Stored) -> tuple[Stored, Extent | None, int | None]:
            """The digest is None for a chunk that is not sound."""
            chunk = stored.chunk
            stated = self._index.chunk_digests.get(chunk.offset, 0) if self._index and self._is_whole else 0
            try:
                if chunk.kind == Kind.SHARED:
                    return stored, None, 0
                batch = stored.decode()
                # A stated digest is kept even if it differs, so that `verify` reports the chunk.
                digest = stated or chunk_digest(batch, chunk.codec)
                return stored, coverage.measure(batch.with_layout(last.schema.layout)), digest
            except DamagedArchiveError:
                return stored, None, None
            except MissingReferenceError:
                # The checksum shows that the chunk is intact. Only the region index needs it decoded.
                return stored, None, stated

        tallies = self._index.tallies if self._index and self._is_whole else {}
        written: Header | None = None
        lost, following, usable = [], 0, set[int]()
        for stored, extent, digest in self._run.pipeline.run(partial(check, stored) for stored in self._stored(first)):
            chunk = stored.chunk
            if digest is None or not usable >= set(chunk.needs):
                continue
            if written != stored.header.message:
                written = stored.header.message
                container.add(Chunk(Kind.HEADER, pack_metadata(written)))
            container.add(chunk, digest, tallies.get(chunk.offset, ()))
            usable.update([stored.id] * (chunk.kind in NAMED_KINDS))
            if chunk.kind != Kind.SHARED:
                coverage.add(extent)
                lost += [(following + 1, chunk.first_record)] * (chunk.first_record > following)
                following = chunk.first_record + chunk.records
        if written != last.message:
            container.add(Chunk(Kind.HEADER, pack_metadata(last.message)))
        lost += [(following + 1, self._end)] * (self._end > following)
        if self._index is not None:
            container.index.permutation_digest = self._index.permutation_digest
            if self._is_whole and not lost:
                container.index.source_digests = self._index.source_digests
                container.index.originals = self._index.originals
                container.index.records_digest = self._index.records_digest
                container.index.field_sizes = self._index.field_sizes
        container.finish()
        return Report(container.index.records, lost, None if self._index is None else self._end, self._notes)


def _naming_codec(header: ParsedHeader, chunk: Chunk, run: Run) -> ParsedHeader:
    """The header that named a chunk's codec may be the part that was lost."""
    if any(codec.id == chunk.codec for codec in header.message.codecs):
        return header
    message = copy(header.message)
    for item in registrations():
        if item.id == chunk.codec:
            message.codecs.add(id=item.id, name=item.name)
    return ParsedHeader.of(message, run.reference)
