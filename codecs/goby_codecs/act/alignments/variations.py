"""Records that have variations in place of bases are coded as reads against a window of "="."""

import numpy as np

from goby_codecs.act.alignments import bases, cigar, streams
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Int64s, counts_of, offsets_of, sum_rows
from goby_py.sequences import variations
from goby_py.sequences.variations import PATHS, Variations


def as_reads(batch: Batch) -> tuple[Texts, Texts] | None:
    """Return the reads and each one's variations' qualities, if the variations can be found again from those."""
    if (
        "variations" not in batch.columns
        or len(Texts.of(batch["bases"]).data)
        or (marked := variations.marked_bases(batch)) is None
    ):
        return None
    clipped = variations.clipped_places(
        marked.bounds, batch.offsets("cigar"), batch.numbers("cigar.kind"), batch.numbers("cigar.length")
    )
    found, stated = variations.find_variations(marked, clipped), Texts.of(batch["variations.qualities"])
    qualities = Texts(stated.bounds[batch.offsets("variations")], stated.data)
    columns = _columns(found, marked.bounds, qualities)
    within = [path for path in batch.columns if path.startswith("variations.")]
    if columns is None or not set(within) <= set(PATHS) or not all(_same(batch[path], columns[path]) for path in PATHS):
        return None
    return marked, qualities


def _same(left: Column, right: Column) -> bool:
    pairs = zip(vars(left).values(), vars(right).values(), strict=True)
    return all(
        one is other or (one is not None and other is not None and np.array_equal(one, other)) for one, other in pairs
    )


def _scored_lengths(found: Variations) -> Int64s:
    return found.bases.lengths * ~found.is_clip


def _columns(found: Variations, bounds: Int64s, qualities: Texts) -> dict[str, Column] | None:
    """A record has a quality for every base of its variations but the clips, or for none."""
    lengths = _scored_lengths(found) * (qualities.lengths > 0).repeat(counts_of(found.offsets))
    if not np.array_equal(sum_rows(lengths, found.offsets), qualities.lengths):
        return None
    return variations.as_columns(found, bounds, Texts(offsets_of(lengths), qualities.data))


def _found(chunk: ChunkStreams) -> Variations:
    marked, operations = chunk.memo(bases.restore), chunk.memo(cigar.operations)
    return variations.find_variations(marked, variations.clipped_places(marked.bounds, *operations))


def scored_bases(chunk: ChunkStreams) -> Int64s:
    if not streams.has_variations(chunk):
        return np.zeros(chunk.count, np.int64)
    found = chunk.memo(_found)
    return sum_rows(_scored_lengths(found), found.offsets)


def columns(chunk: ChunkStreams) -> dict[str, Column]:
    found = _columns(chunk.memo(_found), chunk.memo(bases.restore).bounds, chunk.texts(streams.VARIATION_QUALITIES))
    if found is None:
        raise DamagedArchiveError("the variations differ in length from their qualities", "structure")
    return found
