"""The digest of a chunk's records, by which a reader knows that it decoded what the writer was given."""

import numpy as np
import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts, pack, spread_rows
from goby_py.errors import DamagedArchiveError

# These codecs keep wire bytes as they are, so the digest is of those and no column has to be made.
_WIRE_CODECS = range(1, 5)


def chunk_digest(batch: Batch, codec_id: int) -> int:
    """spec/records.md defines it."""
    if codec_id in _WIRE_CODECS:
        return xxhash.xxh3_64_intdigest(batch.serialized)
    digest = xxhash.xxh3_64()
    for index, (counts, items) in pack(batch, batch.layout.fields).items():
        field, has_one_each = batch.layout.fields[index], bool(counts.all())
        if field.repeated:
            has_one_each = False
        elif not field.tracks_presence and items is not None:
            if not (items.bounds[-1] if isinstance(items, Texts) else items.any()):
                continue
            items, has_one_each = items if has_one_each else spread_rows(items, counts > 0), True
        digest.update(index.to_bytes(4, "little"))
        if not has_one_each:
            digest.update(counts.astype(np.uint32 if field.repeated else np.uint8).data)
        if isinstance(items, Texts):
            digest.update(items.bounds.astype(np.uint32).data)
            digest.update(np.ascontiguousarray(items.data[: items.bounds[-1]]).data)
        elif items is not None:
            digest.update(np.ascontiguousarray(items).data)
    return digest.intdigest()


def check_digest(offset: int, stated: int, found: int) -> None:
    if found != stated:
        raise DamagedArchiveError(
            f"chunk at byte {offset}: its records do not match the digest of the source records", "chunk-digest"
        )
