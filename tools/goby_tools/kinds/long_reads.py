"""The default codec for long reads, be they in FASTQ or in a BAM with no alignments."""

from goby_tools.kinds.base import Preview
from goby_tools.settings import Coding


def codec_for_long_reads(coding: Coding, preview: Preview) -> str | None:
    """Return None if the reads are short."""
    from goby_codecs.long.reads import are_long, may_overlap

    if coding.profile == "fast" or (batch := preview.first_chunk()) is None or not are_long(batch):
        return None
    chunks = preview.chunks if coding.chunk_records is None else None  # The estimate is for chunks of the usual size.
    return "long" if may_overlap(batch, chunks) else "act"
