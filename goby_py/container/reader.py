"""Reads chunks, in file order or through the index, and checks every rule of the container."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from goby_py.container import framing
from goby_py.container.framing import END_SIZE, PREAMBLE_SIZE, Chunk, Kind
from goby_py.container.index import Entry, Index
from goby_py.errors import DamagedArchiveError, UnsupportedError, UsageError, located
from goby_py.io.storage import REQUEST_BYTES, FileStorage, Storage

# Kinds from this one up are optional: a reader that does not know one skips it.
FIRST_OPTIONAL_KIND = 0x8000

# A gap this small, such as a shared chunk, costs less to read than to ask around.
_BRIDGED_BYTES = 1 << 15


class ContainerReader:
    """`header` is the last header chunk; on a pipe, the first. There, `index` is None until the end."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.index: Index | None = None
        self._scanned = False
        self._committed = framing.parse_preamble(storage.read(0, PREAMBLE_SIZE))
        self.length = self._committed or storage.size
        self.header = self._first = self._chunk_at(PREAMBLE_SIZE)
        if self._first.kind != Kind.HEADER:
            raise DamagedArchiveError("the first chunk is not a header", "first-header")
        if self.length is not None and self.seekable:
            self.index = self._read_index(self.length)
            self.header = self.read([entry for entry in self.index.entries if entry.kind == Kind.HEADER][-1])

    @property
    def seekable(self) -> bool:
        return self.storage.size is not None

    def spooled(self) -> "ContainerReader":
        """If this is a pipe whose archive was appended to, return a reader that knows the last header."""
        if self.seekable or not self._committed or not isinstance(self.storage, FileStorage):
            return self
        self.storage.spool(framing.preamble(self._committed) + self._first.header() + self._first.payload)
        return ContainerReader(self.storage)

    def read(self, entry: Entry) -> Chunk:
        """Read the chunk that an index entry stands for, in one request."""
        for known in (self._first, self.header):
            if entry.offset == known.offset:
                return known
        data = io.BytesIO(self.storage.read(entry.offset, entry.size))
        chunk = self._chunk_at(entry.offset, lambda _, size: data.read(size))
        if (chunk.kind, chunk.offset, chunk.size, chunk.records, chunk.first_record) != entry[:5]:
            raise DamagedArchiveError(f"chunk at byte {entry.offset}: it differs from its entry in the index", "index")
        return chunk

    def scan(self) -> Iterator[Chunk]:
        """Yield the header, shared and record chunks in order, checking every byte up to the end."""
        if self._scanned and not self.seekable:
            raise UsageError("a pipe can be read only once")
        self._scanned = True
        seen, chunk = Index(), self._first
        while True:
            end = chunk.offset + chunk.size
            with located(f"chunk at byte {chunk.offset}"):
                if chunk.first_record != seen.records:
                    raise DamagedArchiveError(
                        f"expected record {seen.records} next, found {chunk.first_record}", "record-numbers"
                    )
                if chunk.kind == Kind.INDEX:
                    index = Index.parse(chunk)
                    if index.entries != seen.entries:
                        raise DamagedArchiveError("the index differs from the chunks before it", "index")
                    if framing.parse_end_marker(self.storage.read_onward(end, END_SIZE)) != chunk.offset:
                        raise DamagedArchiveError("the end marker does not point to the index", "end-marker")
                    end += END_SIZE
                elif chunk.kind < FIRST_OPTIONAL_KIND and chunk.kind not in tuple(Kind):
                    raise UnsupportedError(f"chunks of kind {chunk.kind} are unknown: upgrade goby-py", "chunk-kind")
                else:
                    seen.add(chunk)
            if chunk.kind == Kind.INDEX and end >= self._committed:
                if end != self._committed and (self._committed or self.storage.read(end, 1)):
                    raise DamagedArchiveError(f"expected the file to end at byte {self._committed or end}", "complete")
                self.index, self.length = self.index or index, end
                return
            if chunk.kind < Kind.INDEX:
                yield chunk
            chunk = self._chunk_at(end, self.storage.read_onward)

    def _read_index(self, length: int) -> Index:
        offset = framing.parse_end_marker(self.storage.read(max(length - END_SIZE, 0), END_SIZE))
        if offset < length:
            self.storage.prefetch(offset, min(length - offset, REQUEST_BYTES))
            chunk = self._chunk_at(offset)
            if chunk.kind == Kind.INDEX and offset + chunk.size + END_SIZE == length:
                index = Index.parse(chunk)
                # Release 0.1.0 wrote a second index straight after the first when it appended nothing.
                end = index.entries[-1].offset + index.entries[-1].size
                if end < offset and (
                    (before := self._chunk_at(end)).kind != Kind.INDEX or end + before.size + END_SIZE != offset
                ):
                    raise DamagedArchiveError("the index does not list the chunks before it", "index")
                return index
        raise DamagedArchiveError("the end marker does not point to the index", "end-marker")

    def _chunk_at(self, offset: int, read: Callable[[int, int], bytes] | None = None) -> Chunk:
        with located(f"chunk at byte {offset}"):
            chunk = framing.read_chunk(partial(read_exactly, read or self.storage.read, [offset]))
            if chunk.offset != offset:
                raise DamagedArchiveError(f"it was written at byte {chunk.offset}", "chunk-offset")
            return chunk


def adjacent_runs(entries: Iterable[Entry]) -> dict[int, range]:
    """Return, by each chunk's offset, the bytes of the neighbours that one request should bring with it."""
    runs: list[list[Entry]] = []
    for entry in entries:
        run = runs[-1] if runs else []
        is_next = run and entry.offset - (run[-1].offset + run[-1].size) <= _BRIDGED_BYTES
        if is_next and entry.offset + entry.size - run[0].offset <= REQUEST_BYTES:
            run.append(entry)
        else:
            runs.append([entry])
    return {entry.offset: range(run[0].offset, run[-1].offset + run[-1].size) for run in runs for entry in run}


def read_exactly(read: Callable[[int, int], bytes], position: list[int], size: int) -> bytes:
    """Read at `position[0]` and move it on."""
    data = read(position[0], size)
    position[0] += len(data)
    if len(data) < size:
        raise DamagedArchiveError(f"the file is cut short at byte {position[0]}", "complete")
    return data


def is_archive_file(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(framing.MAGIC)) == framing.MAGIC
