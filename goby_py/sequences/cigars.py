"""A record's real CIGAR.

BAM has room for 65,535 operations. Past that, a record has a placeholder that clips its whole read, and its real
CIGAR in a CG tag. Archives store such a record as BAM had it, so whatever reads or shows a CIGAR comes through here.
"""

from collections.abc import Callable, Sequence

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts
from goby_py.columns.selection import concatenate, keep_items, take
from goby_py.columns.strings import equal_rows
from goby_py.descriptors.layout import Layout
from goby_py.kernels.arrays import Bools, as_bytes, counts_of, offsets_of, owners_of, ranges, sum_rows
from goby_py.schemas.alignments_pb2 import Alignment, Tag
from goby_py.sequences.alignments import CONSUMES_READ, CONSUMES_REFERENCE, SKIP, SOFT_CLIP, spans

MOST_OPERATIONS = 0xFFFF
"""In a BAM record's own CIGAR."""
CIGAR_TAG = b"CG"

_PATHS = frozenset(("cigar.kind", "cigar.length", "bases", "tags.name", "tags.type", "tags.integers"))
_SERIALIZED_NAME = Tag(name=CIGAR_TAG.decode()).SerializeToString()


def _is_of_alignments(layout: Layout) -> bool:
    return layout.descriptor.name == Alignment.DESCRIPTOR.name and layout.by_path.keys() >= _PATHS


def _clips_whole_read(batch: Batch) -> Bools:
    offsets = batch.offsets("cigar")
    kinds, lengths = (np.append(batch.numbers(path), 0)[offsets[:-1]] for path in ("cigar.kind", "cigar.length"))
    return (counts_of(offsets) > 0) & (kinds == SOFT_CLIP) & (lengths == spans(batch, CONSUMES_READ))


def tags_named(batch: Batch, name: bytes) -> Bools:
    names = Texts.of(batch["tags.name"])
    return equal_rows(names, Texts.single(as_bytes(name)), np.zeros(names.rows, np.int64))


def with_tags(batch: Batch, kept: Bools) -> Batch:
    return keep_items(batch, "tags", kept) if kept.any() else batch.replacing({"tags": None})


def cigar_tags(batch: Batch) -> Bools:
    """Return, by tag, whether it holds its record's real CIGAR. As in htslib, only a record's first CG tag can."""
    found = np.zeros(batch.offsets("tags")[-1], np.bool_)
    if "tags.integers" not in batch.columns or not len(named := np.flatnonzero(tags_named(batch, CIGAR_TAG))):
        return found
    rows, firsts = np.unique(owners_of(counts_of(batch.offsets("tags")))[named], return_index=True)
    tags, bases = named[firsts], batch["bases"]
    fits = Texts.of(bases).lengths == spans(batch, CONSUMES_READ)
    if bases.present is not None:
        fits |= ~bases.present  # They are in a reads archive.
    found[tags] = (
        (_clips_whole_read(batch) & fits)[rows]
        & np.isin(batch.numbers("tags.type")[tags], (Tag.UINT32_ARRAY, Tag.INT32_ARRAY))
        & (counts_of(batch.offsets("tags.integers"))[tags] >= counts_of(batch.offsets("cigar"))[rows])
    )
    return found


def with_real_cigars(batch: Batch, chosen: Bools | None = None) -> Batch:
    """Return the records with each real CIGAR in its place, and no longer in a tag. Other kinds pass unchanged.

    `chosen` limits this to some of the `cigar_tags`.
    """
    if not _is_of_alignments(batch.layout) or not (batch.has_columns or _SERIALIZED_NAME in batch.serialized):
        return batch
    if "tags.integers" not in batch.columns or not (tags := cigar_tags(batch) if chosen is None else chosen).any():
        return batch
    is_long, offsets = sum_rows(tags, batch.offsets("tags")) > 0, batch.offsets("tags.integers")
    counts = counts_of(offsets)[tags]
    codes = batch.numbers("tags.integers")[ranges(offsets[:-1][tags], counts)].astype(np.uint32)
    cigars = {
        "cigar": Column(offsets=offsets_of(counts)),
        "cigar.kind": Column((codes & 15).astype(np.int32)),
        "cigar.length": Column(codes >> 4),
    }
    rest, long, short = with_tags(batch, ~tags), np.flatnonzero(is_long), np.flatnonzero(~is_long)
    real = take(rest, long).replacing({"cigar": None}).replacing(cigars)
    if len(short):
        real = take(concatenate([real, take(rest, short)]), np.argsort(np.concatenate([long, short])))
    real.first_record = batch.first_record
    return real


def decoded_with_real_cigars(
    decode: Callable[[Sequence[str] | None], Batch], layout: Layout, fields: Sequence[str] | None
) -> Batch:
    """`decode` gives a chunk with at least these fields. All are decoded only if it may have a placeholder."""
    if fields is None:
        return with_real_cigars(decode(None))
    if not _is_of_alignments(layout) or not any(path.partition(".")[0] in ("cigar", "tags") for path in fields):
        return decode(fields)
    batch = decode([*fields, "cigar"])
    return with_real_cigars(decode(None)) if _clips_whole_read(batch).any() else batch


def usual_cigar_tags(batch: Batch) -> Bools:
    """Return the `cigar_tags` that BAM output would make again, byte for byte, from the real CIGAR."""
    tags, offsets = cigar_tags(batch), batch.offsets("tags")
    if not tags.any():
        return tags
    where, rows = np.flatnonzero(tags), np.flatnonzero(sum_rows(tags, offsets))
    stored = take(batch, rows)
    real, lasts = with_real_cigars(stored), stored.offsets("cigar")[1:] - 1
    tags[where] = (
        (where == offsets[rows + 1] - 1)
        & (batch.numbers("tags.type")[where] == Tag.UINT32_ARRAY)
        & (counts_of(real.offsets("cigar")) > MOST_OPERATIONS)
        & (counts_of(stored.offsets("cigar")) == 2)
        & (stored.numbers("cigar.kind")[lasts] == SKIP)
        & (stored.numbers("cigar.length")[lasts] == spans(real, CONSUMES_REFERENCE))
    )
    return tags
