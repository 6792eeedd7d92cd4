"""The questions that the commands ask of a kind, with the answers that a kind has unless it gives its own."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from goby_py.columns.batch import Batch
from goby_py.container.index import Index
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.kinds.base import RecordKind
from goby_py.plugins.codec import Codec, Resources
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Importer, Renderer, RenderRequest
from goby_tools.formats.request import ImportRequest
from goby_tools.formats.table import ANY_SCHEMA, format_named, load, rendered_formats
from goby_tools.settings import Coding

if TYPE_CHECKING:
    from goby_tools.kinds.joining import Append, Join


class Preview(NamedTuple):
    """What is known of the input when its codec is chosen."""

    header: Header
    reference: Reference
    first_chunk: Callable[[], Batch | None]
    chunks: int | None
    """About how many chunks there are. None for a pipe."""
    resources: Resources


class CommandKind(RecordKind):
    codecs: ClassVar[tuple[str, ...]] = ("act",)
    """Those that can be the default."""
    droppable: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For each word of --drop, the columns that it removes."""
    takes_reference: ClassVar[bool] = False
    """Whether the records can be stored against a reference."""
    has_tiers: ClassVar[bool] = False
    """Whether --tier2 and --reads apply, and records without names are numbered by template."""
    has_pairs: ClassVar[bool] = False
    """Whether --paired applies."""
    can_reorder: ClassVar[bool] = False
    has_sam_header: ClassVar[bool] = False

    def require(self, reader: BatchReader, reason: str) -> None:
        """The guard of a command or format that is for this kind alone."""
        if reader.kind.name != self.name:
            raise UsageError(f"{reader.name}: it holds {reader.kind.name}, and {reason}")

    # Storing

    def importer(self, request: ImportRequest) -> Importer:
        return load(format_named(request.format, self.name).importer).open(request)

    def best_codec(self, coding: Coding, preview: Preview) -> str:
        """Return the one of `codecs` that suits the profile and the data."""
        return self.codecs[0]

    def matched_references(self, header: Header, reference: Reference) -> Sequence[ReferenceSequence]:
        """Return the sequences of `reference` that records with this header are stored against."""
        return ()

    def settle_references(self, header: Header, codecs: Collection[str], reference: Reference) -> None:
        """Make a new archive's header list what it will need, once its codecs are known."""

    # Writing foreign formats

    @property
    def formats(self) -> tuple[str, ...]:
        """Its own formats that have a renderer. Every kind can also be written in those of any schema."""
        return rendered_formats(self.name)

    def default_formats(self, reader: BatchReader, outputs: int) -> list[str]:
        """Return what this many outputs get when neither their names nor --format say."""
        if outputs > 1:
            raise UsageError(f"{reader.name}: it holds {self.name}, which make one output; only reads can make several")
        return [self._default_format(reader.header.message)]

    def _default_format(self, header: Header) -> str:
        return next(iter(self.formats), "protobuf")

    def view_format(self, reader: BatchReader) -> str:
        return self.default_formats(reader, 1)[0]

    def holds_named_sequences(self, header: Header) -> bool:
        """Whether a region can name a record, and so mean a stretch of its bases."""
        return False

    def renderer(self, reader: BatchReader, formats: Sequence[str], tidy: bool = False) -> Renderer:
        """`formats` has one item for each output."""
        header, schema = reader.header.message, reader.header.schema
        with located(reader.name):
            is_any_schema = len(formats) == 1 and formats[0] in ANY_SCHEMA
            if not is_any_schema and (wrong := [format for format in formats if format not in self.formats]):
                allowed = ", ".join(dict.fromkeys([*self.formats, *ANY_SCHEMA]))
                raise UsageError(f"{schema.name} records cannot be written as {wrong[0]}; choose from {allowed}")
            request = RenderRequest(header, schema, reader.reference, formats, tidy)
            return load(format_named(formats[0], self.name).renderer).open(request)

    def source_renderer(self, reader: BatchReader) -> Renderer | None:
        """Return the renderer whose output `verify` compares with the digests of the source files."""
        stated = [file.format for file in reader.header.message.source.files]
        return self.renderer(reader, stated or self.formats[:1])

    # Joining

    def start_join(self, readers: Sequence[BatchReader], header: Header) -> "Join":
        """`header` starts as a copy of the first reader's, and becomes that of the joined archive."""
        from goby_tools.kinds.joining import Join

        return Join(readers, header)

    def start_append(self, reader: BatchReader, index: Index, codec: Codec) -> "Append":
        """`index` is the one that grows as records are appended."""
        from goby_tools.kinds.joining import Append

        return Append(reader, index, codec)

    def appends_files_together(self, header: Header, paired: bool) -> bool:
        """Whether the files given to `append` make one input, as they do for `compress`, or one each."""
        return False

    # Recovering a lost header

    def guessed_references(self, reference: Reference) -> Sequence[ReferenceSequence]:
        """Return the sequences that the records were stored against, supposing that it was `reference`."""
        return ()

    def make_up_source(self, header: Header, batches: Iterator[Batch]) -> None:
        """Fill in `header.source`, so that these records can be written out."""


def filled_columns(batch: Batch) -> set[str]:
    return {path for path, column in batch.columns.items() if column.values is None or len(column.values)}
