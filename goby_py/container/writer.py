"""Writes chunks in order, then the index and the end marker. It never seeks."""

from typing import BinaryIO

from goby_py import limits
from goby_py.container import framing
from goby_py.container.framing import Chunk, Kind
from goby_py.container.index import Index, Tally
from goby_py.errors import InputError
from goby_py.io import pipes


class ContainerWriter:
    def __init__(self, file: BinaryIO, index: Index | None = None, length: int = 0) -> None:
        """Start a file, or go on after the `length` bytes that `index` describes."""
        self._file = file
        self.index = index or Index()
        self.index.records_digest, self.index.originals = b"", []  # They would not cover what is added.
        self.length = self._resumed_at = length
        if not length:
            self._write(framing.preamble())

    @property
    def may_block(self) -> bool:
        return pipes.may_block(self._file)

    def add(self, chunk: Chunk, digest: int = 0, tally: Tally = ()) -> None:
        """`digest` and `tally` are those of the chunk's records, if it has any."""
        if tally:
            self.index.tallies[self.length] = tally
        if digest:
            self.index.chunk_digests[self.length] = digest
        self.index.add(self._write_chunk(chunk))

    def finish(self) -> None:
        if self.length == self._resumed_at:  # An index must follow a chunk that it lists, and the old one is true.
            return
        chunk = self._write_chunk(Chunk(Kind.INDEX, self.index.payload()))
        self._write(framing.end_marker(chunk.offset))
        self._file.flush()

    def _write_chunk(self, chunk: Chunk) -> Chunk:
        if len(chunk.payload) > limits.CHUNK_BYTES:
            raise InputError(f"a chunk of {len(chunk.payload):,} bytes is past the limit of {limits.CHUNK_BYTES:,}")
        chunk = chunk._replace(offset=self.length, first_record=self.index.records)
        self._write(chunk.header())
        self._write(chunk.payload)
        self._file.flush()  # A forked child would write again what is left in a buffer.
        return chunk

    def _write(self, data: bytes) -> None:
        view = memoryview(data)
        while view:  # An unbuffered file may take only a part.
            written = self._file.write(view)
            view = view[len(view) if written is None else written :]
        self.length += len(data)
