"""Reads, single or in pairs."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Index
from goby_py.engine.decoding import BatchReader
from goby_py.kinds.reads import PLACING_CODEC, ReadKind, list_reference
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_py.sequences import local_references
from goby_py.sequences.reference import NeededSequences, Reference
from goby_tools import flag_use
from goby_tools.kinds.base import CommandKind, Preview, filled_columns
from goby_tools.kinds.long_reads import codec_for_long_reads
from goby_tools.settings import Coding

if TYPE_CHECKING:
    from goby_tools.kinds.joining import Append, Join

_LAYOUTS = ("layout", "quality_layout", "mate.layout", "mate.quality_layout")
_LEAST_OVERLAP_PERMILLE = 100
_LEAST_PLACED_PERMILLE = 20
_LEAST_PLACED_OF_OVERLAPPING_PERMILLE = 600
"""Reads that overlap each other gain from that, which those that `placed` leaves over would lose."""


class Reads(CommandKind, ReadKind):
    codecs = ("act", "orcom", PLACING_CODEC, "long")
    droppable: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "names": ("name", "mate.name", *_LAYOUTS),
        "qualities": ("qualities", "mate.qualities", *_LAYOUTS),
    }
    has_pairs = True
    can_reorder = True

    def best_codec(self, coding: Coding, preview: Preview) -> str:
        usual = self._codec_without_reference(coding, preview)
        if preview.header.references:
            return PLACING_CODEC
        if not preview.reference.paths or (batch := preview.first_chunk()) is None:
            return usual
        from goby_codecs.placed.index_file import open_index
        from goby_codecs.placed.placing import placed_permille

        needed = NeededSequences(preview.reference.describe_files(), preview.reference)
        placed = placed_permille(open_index(needed, preview.resources), Texts.of(batch["bases"]))
        if placed >= (_LEAST_PLACED_PERMILLE if usual == "act" else _LEAST_PLACED_OF_OVERLAPPING_PERMILLE):
            return PLACING_CODEC
        flag_use.use("--reference")
        logging.getLogger("goby_py").warning(
            "--reference has no effect: only %.1f%% of the first reads' bases lie on it; --codec placed uses it anyway",
            placed / 10,
        )
        return usual

    def settle_references(self, header: Header, codecs: Collection[str], reference: Reference) -> None:
        if PLACING_CODEC in codecs:
            list_reference(header, PLACING_CODEC, reference)
            for listed in header.references if reference.paths else ():
                local_references.remember(listed.md5, reference.paths)
            flag_use.use("--reference")
        else:
            del header.references[:]

    def guessed_references(self, reference: Reference) -> Sequence[ReferenceSequence]:
        return reference.describe_files()

    def _codec_without_reference(self, coding: Coding, preview: Preview) -> str:
        from goby_codecs.dna.sketch import repeated_permille

        if coding.profile == "fast" or (batch := preview.first_chunk()) is None:
            return "act"
        if codec := codec_for_long_reads(coding, preview):
            return codec
        reads = Texts.of(batch["bases"])
        # Reads are in no order, so one chunk of N shows about 1/N of the overlap that the whole file has.
        overlap = repeated_permille(reads.data, preview.chunks or _LEAST_OVERLAP_PERMILLE)
        return "orcom" if coding.reorder or overlap >= _LEAST_OVERLAP_PERMILLE else "act"

    def default_formats(self, reader: BatchReader, outputs: int) -> list[str]:
        stated = [file.format for file in reader.header.message.source.files] or ["fastq"]
        return stated if len(stated) == outputs else stated[:1] * outputs

    def holds_named_sequences(self, header: Header) -> bool:
        return header.source.format == "fasta"

    def start_join(self, readers: Sequence[BatchReader], header: Header) -> "Join":
        from goby_tools.kinds.read_joining import ReadJoin

        return ReadJoin(readers, header)

    def start_append(self, reader: BatchReader, index: Index, codec: Codec) -> "Append":
        from goby_tools.kinds.read_joining import ReadAppend

        return ReadAppend(reader, index, codec)

    def appends_files_together(self, header: Header, paired: bool) -> bool:
        """Only unpaired FASTQ is sure to have all of a read in one file."""
        return header.source.format != "fastq" or header.source.paired or paired

    def make_up_source(self, header: Header, batches: Iterator[Batch]) -> None:
        columns, source = {path for batch in batches for path in filled_columns(batch)}, header.source
        source.format, source.paired = "fastq" if "qualities" in columns else "fasta", "mate" in columns
        for _ in range(1 + source.paired):
            source.files.add(format=source.format)
