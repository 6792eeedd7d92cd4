"""Genomes: collections of FASTA files, each of which is a sample."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Index
from goby_py.engine.decoding import BatchReader
from goby_py.kernels.arrays import as_bytes
from goby_py.kinds.genome import GenomeKind
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_py.sequences.reference import Reference
from goby_tools.kinds.base import CommandKind, Preview
from goby_tools.settings import Coding

if TYPE_CHECKING:
    from goby_tools.kinds.joining import Append, Join

_CLOSE_PERCENT = 90
_LARGEST_MODELLED_REFERENCE = 1 << 28


class Genome(CommandKind, GenomeKind):
    codecs = ("geco", "hirgc", "factor")
    takes_reference = True

    def best_codec(self, coding: Coding, preview: Preview) -> str:
        from goby_codecs.dna.sketch import shared_percent
        from goby_codecs.genomes.likeness import is_many_alike

        references = preview.reference.files
        if len(preview.header.source.files) > 1 or len(references) > 1:
            return "factor"
        if not references:
            return "factor" if (batch := preview.first_chunk()) is not None and is_many_alike(batch) else "geco"
        if (
            coding.profile == "fast"
            or references[0].identity[0] > _LARGEST_MODELLED_REFERENCE
            or (batch := preview.first_chunk()) is None
        ):
            return "hirgc"
        shared = shared_percent(Texts.of(batch["bases"]).data, map(as_bytes, references[0].pieces()))
        return "hirgc" if shared >= _CLOSE_PERCENT else "geco"

    def matched_references(self, header: Header, reference: Reference) -> Sequence[ReferenceSequence]:
        return reference.describe_files()

    def start_join(self, readers: Sequence[BatchReader], header: Header) -> "Join":
        from goby_tools.kinds.genome_joining import GenomeJoin

        return GenomeJoin(readers, header)

    def start_append(self, reader: BatchReader, index: Index, codec: Codec) -> "Append":
        from goby_tools.kinds.genome_joining import GenomeAppend

        return GenomeAppend(reader, index, codec)

    def appends_files_together(self, header: Header, paired: bool) -> bool:
        return True

    def guessed_references(self, reference: Reference) -> Sequence[ReferenceSequence]:
        return reference.describe_files()

    def make_up_source(self, header: Header, batches: Iterator[Batch]) -> None:
        samples = max((int(batch.numbers("sample").max(initial=0)) + 1 for batch in batches), default=0)
        for number in range(samples):
            header.source.files.add(name=f"sample{number + 1}.fa", format="fasta")
