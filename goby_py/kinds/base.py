"""The questions that generic code asks of a kind. The answers here are those for records of any schema."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar

from google.protobuf.message import Message

from goby_py.columns.batch import Batch
from goby_py.container.index import Index, Tally
from goby_py.descriptors.layout import Layout
from goby_py.descriptors.schema import Schema
from goby_py.errors import UsageError
from goby_py.kinds.coverage import Chunks, CoverageBuilder, Fields
from goby_py.schemas.container_pb2 import Header, TextFile

if TYPE_CHECKING:
    from goby_py.kinds.regions import Locator
    from goby_py.sequences.reference import Reference


class RecordKind:
    name: ClassVar[str] = "records"
    message: ClassVar[type[Message] | None] = None
    chunk_bytes: ClassVar[int] = 1 << 24
    has_samples: ClassVar[bool] = False
    """Whether an archive is a collection of files, each of which can be read alone."""
    suits_workers: ClassVar[bool] = True
    """False where coding a chunk takes a dictionary that each worker process would have to build."""
    needs_last_header: ClassVar[bool] = False
    """Whether an append can change what is written before the first record, so that a pipe must be spooled."""

    def chunk_records(self, profile: str) -> int:
        return 1 << 16

    def has_columns_of(self, schema: Schema) -> bool:
        """Whether a schema of this kind has all the kind's columns. An older version may lack some."""
        return self.message is not None and schema.extends(self.message)

    def is_linked(self, header: Header) -> bool:
        """Whether the records leave their names, bases and qualities to an archive of reads."""
        return False

    def is_tier2(self, header: Header) -> bool:
        return False

    def lacks_bases(self, header: Header) -> bool:
        """Whether the records are of little use without their reads. Tier II is made to do without them."""
        return self.is_linked(header) and not self.is_tier2(header)

    def samples(self, header: Header) -> Sequence[TextFile]:
        return header.source.files if self.has_samples else ()

    def arrow_metadata(self, header: Header) -> dict[str, str]:
        return {}

    def shown(self, decode: Callable[[Fields], Batch], layout: Layout, fields: Fields) -> Batch:
        """Decode these fields in the form that programs are given."""
        return decode(fields)

    def coverage_builder(self, index: Index, schema: Schema) -> CoverageBuilder:
        """Return what keeps the coverage of `index` true as chunks are added to it."""
        return CoverageBuilder(index, None)

    def tally(self, batch: Batch, in_order: bool) -> Tally:
        """Return how large these records are in the kind's usual format. `in_order` is whether they have an extent."""
        return ()

    def flag_classes(self, batch: Batch) -> dict[int, int]:
        """Return how many of these records each class of flags has."""
        return {}

    def kept_tally(self, tally: Tally, index: Index) -> Tally:
        """Return what `index` is to hold of a chunk's tally, once its coverage has taken the chunk in."""
        return tally

    def sequences_of(self, batch: Batch) -> frozenset[int] | None:
        """Return the indices of the reference sequences that these records may need. None stands for all."""
        return None

    def sequences_covered(self, index: Index) -> frozenset[int] | None:
        """As `sequences_of`, for all of an archive's records."""
        return None

    def list_other_sequences(self, header: Header, reference: "Reference") -> None:
        """If records are stored against a reference, let the header list what more of it other records may be on."""

    def last_position(self, chunks: Chunks) -> int:
        """Return the position from which appended records still count as in order."""
        return 0

    def header_after_append(self, header: Header, index: Index) -> Header:
        """Return `header`, or a copy if it says something that the appended records made false."""
        return header

    def locator(self, chunks: Chunks) -> "Locator":
        raise UsageError(f"{chunks.name}: it holds {self.name}, and only alignments and genomes have regions")
