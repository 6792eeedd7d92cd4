"""The job that decodes one chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

from goby_py.columns.batch import Batch
from goby_py.columns.loads import unchanged
from goby_py.container.framing import Chunk, Kind
from goby_py.descriptors.schema import Schema
from goby_py.engine.digests import chunk_digest
from goby_py.engine.header import ParsedHeader
from goby_py.engine.shelf import Shelf
from goby_py.errors import GobyError, located
from goby_py.kinds.coverage import Fields
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import StaysHere
from goby_py.plugins.codec import Context, Earlier, Part
from goby_py.sequences.reference import GlancedSequences

# Shared chunks up to this size, such as a plan's tables, travel with each job that needs them.
_MOST_SENT_BYTES = 1 << 20


class Stored:
    """A chunk with its header and the chunks that it needs: all that decoding it takes."""

    def __init__(
        self, chunk: Chunk, header: ParsedHeader, needed: Sequence["Stored"], earlier: Sequence[Earlier] = ()
    ) -> None:
        """`earlier` stands for the base chunks that it needs, where they are not read yet."""
        self.chunk = chunk
        self.header = header
        self.needed = needed
        self.earlier = earlier or [other.as_earlier() for other in needed if other.chunk.kind == Kind.BASE]
        self._lock = Lock()
        self._basis: list[Any] = []

    @cached_property
    def id(self) -> int:
        return self.chunk.id

    def shelved(self, shelf: Shelf) -> Self:
        """Let the shelf hold the payload of a shared chunk: a consensus may be larger than the memory."""
        if (chunk := self.chunk).kind == Kind.SHARED:
            self.id, self.chunk = chunk.id, chunk._replace(payload=cast(bytes, shelf.keep(chunk.payload)))
        return self

    def as_earlier(self) -> Earlier:
        return Earlier(self.id, self.basis, self.chunk.offset, lambda: (self.chunk, self.earlier))

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker would decode and hold a dictionary or a consensus. Such chunks are large, and suit threads."""
        if not self.header.kind.suits_workers or any(other.chunk.kind == Kind.BASE for other in self.needed):
            raise StaysHere
        if sum(len(other.chunk.payload) for other in self.needed) > _MOST_SENT_BYTES:
            raise StaysHere
        return Stored, (self.chunk, self.header, self.needed)

    def decode(self, fields: Fields = None, part: Part | None = None) -> Batch:
        if self.chunk.kind != Kind.BASE or fields is not None or self.header.reads_bases_late:
            return self._decode(fields, part)
        return self._decode_as_base()

    def _decode_as_base(self) -> Batch:
        with self._lock:
            batch = self._decode(None)
            self._basis = self._basis or [self.header.decoder(self.chunk.codec).basis(batch)]
        return batch

    def decode_checked(self, digest: int) -> Batch:
        """Read only the reference's bases that the chunk uses: the digest of its records shows that they were right.

        If it does not, whole sequences are read, which finds the right ones or names what is wrong.
        """
        if self.chunk.kind == Kind.RECORDS and self.header.context.reference.listed:
            glanced = GlancedSequences(self.header.context.reference)
            try:
                batch = self._decode(None, None, replace(self.header.context, reference=glanced))
                if not glanced.gave_unchecked or chunk_digest(batch, self.chunk.codec) == digest:
                    return batch
            except GobyError:
                if not glanced.gave_unchecked:
                    raise
        return self.decode()

    def _decode(self, fields: Fields, part: Part | None = None, context: Context | None = None) -> Batch:
        shared = [other.chunk.payload for other in self.needed if other.chunk.kind == Kind.SHARED]
        context = replace(context or self.header.context, shared=shared, earlier=self.earlier, fields=fields, part=part)
        with located(f"chunk at byte {self.chunk.offset}"):
            batch = self.header.decoder(self.chunk.codec).decode(self.chunk.payload, self.chunk.records, context)
        batch.first_record = self.chunk.first_record
        return batch

    def basis(self) -> Any:
        """Return what later chunks take from this one. Its own needs come first, so that chains stay shallow."""
        pending, order = [self], {}
        while pending:
            stored = pending.pop()
            if stored.chunk.kind == Kind.BASE and not stored._basis and stored.chunk.offset not in order:
                order[stored.chunk.offset] = stored
                pending += stored.needed
        for _, stored in sorted(order.items()):
            with stored._lock:
                if not stored._basis:
                    stored._decode_as_base()
        return self._basis[0]


@dataclass(frozen=True)
class Loader:
    name: str
    stored: Stored
    fields: Fields
    later_schema: Schema | None
    """What the records are to be given in, if not the schema that they were stored in."""
    take_digest: Callable[[int], None] | None
    """It is given the digest of the records, when they are decoded whole."""
    part: Part | None = None
    """The only bases of a genome that have to be right."""
    keep: Callable[[Batch], Batch] = unchanged
    """What picks the records that are wanted."""
    known_digest: int | None = None
    """Given for one of few chunks, so that it can stand in for the digests of the reference's sequences."""
    inspect: Callable[[int, Batch], None] | None = None
    """It is given the chunk's offset and its records as they were stored, when they are decoded whole."""

    def __call__(self) -> Batch:
        return self._decode(self.fields)

    def as_shown(self) -> Batch:
        """As a call, but in the form that programs are given."""
        header = self.stored.header
        return header.kind.shown(self._decode, (self.later_schema or header.schema).layout, self.fields)

    def _decode(self, fields: Fields) -> Batch:
        with located(self.name):
            if fields is None and self.part is None and self.known_digest is not None:
                batch = self.stored.decode_checked(self.known_digest)
            else:
                batch = self.stored.decode(fields, self.part)
            if fields is None and self.part is None:
                if self.take_digest is not None:
                    self.take_digest(chunk_digest(batch, self.stored.chunk.codec))
                if self.inspect is not None:
                    self.inspect(self.stored.chunk.offset, batch)
            batch = self.keep(batch)
            return batch if self.later_schema is None else batch.with_layout(self.later_schema.layout)
