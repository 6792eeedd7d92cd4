"""The tags that minimap2 and Bismark work out from a read and the reference: `cs`, `de` and `XM`."""

import numpy as np

from goby_codecs.act.alignments import bases, cigar, streams
from goby_codecs.act.alignments.cigar import Operations
from goby_codecs.act.alignments.placement import NO_SITE, place
from goby_codecs.act.alignments.window import window
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.substitutions import Blocks
from goby_py.columns.packed import Texts
from goby_py.columns.strings import write_digits
from goby_py.kernels.arrays import Bools, Bytes, Int64s, as_bytes, offsets_within, sum_rows
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper, kernel
from goby_py.sequences.alignments import ALIGNS, DELETION, INSERTION

_CASE_BIT = 0x20
_MATCHES, _REPLACED, _INSERTED, _DELETED, _SKIPPED = b":*+-~"
_CARET, _NO_CALL = b"^."
_A, _C, _G, _T = b"ACGT"
_CPG, _CHG, _CHH = b"ZXH"
_INTRON = 3
_SPLICE_SITES = as_bytes(b"gtagctac")
_MOST_BYTES_PER_EDIT = 15


def divergence(chunk: ChunkStreams) -> Int64s:
    """Return, in ten-thousandths, the share of differences when each gap counts as one."""
    opens = chunk.numbers(streams.GAP_OPENS)
    length = np.maximum(chunk.numbers(streams.ALIGNED_LENGTH) + opens, 1)
    return (20_000 * (chunk.numbers(streams.MISMATCHES) + opens) + length) // (2 * length)


def differences(chunk: ChunkStreams) -> Texts:
    placement, operations, reads = chunk.memo(place), chunk.memo(cigar.operations), chunk.memo(bases.restore)
    deleted = operations.lengths[(operations.kinds == DELETION) & (placement.sites != NO_SITE)]
    edits = len(chunk.memo(bases.mismatches).places) + len(operations.kinds)
    room = _MOST_BYTES_PER_EDIT * edits + deleted.sum() + chunk.numbers(streams.INSERTION_LENGTHS).sum()
    out = Texts(np.zeros(chunk.count + 1, np.int64), np.empty(room, np.uint8))
    strands = chunk.numbers(streams.IS_REVERSE)
    _write_cs(operations, placement.aligned, strands, placement.starts, placement.sites, reads, chunk.memo(window), out)
    return Texts(out.bounds, out.data[: out.bounds[-1]])


@helper
def _write_matches(out: Bytes, at: int, count: int) -> int:
    if not count:
        return at
    store(out, at, _MATCHES)
    return write_digits(out, at + 1, count, 1)


@helper
def _write_lower(out: Bytes, at: int, letters: Bytes, start: int, count: int) -> int:
    for step in range(count):
        store(out, at + step, load(letters, start + step) | _CASE_BIT)
    return at + count


@kernel
def _write_cs(
    operations: Operations,
    aligned: Bools,
    strands: Int64s,
    starts: Int64s,
    sites: Int64s,
    reads: Texts,
    expected: Bytes,
    out: Texts,
) -> None:
    at = 0
    for record in range(len(aligned)):
        for operation in range(load(operations.offsets, record), load(operations.offsets, record + 1)):
            kind, length = load(operations.kinds, operation), load(operations.lengths, operation)
            start, site = load(starts, operation), load(sites, operation)
            if not aligned[record]:
                break
            if load(ALIGNS, kind):
                done = 0
                for step in range(length):
                    if load(reads.data, start + step) != load(expected, site + step):
                        at = _write_matches(out.data, at, step - done)
                        store(out.data, at, _REPLACED)
                        at = _write_lower(out.data, at + 1, expected, site + step, 1)
                        at, done = _write_lower(out.data, at, reads.data, start + step, 1), step + 1
                at = _write_matches(out.data, at, length - done)
            elif kind == INSERTION:
                store(out.data, at, _INSERTED)
                at = _write_lower(out.data, at + 1, reads.data, start, length)
            elif kind == DELETION and site != NO_SITE:
                store(out.data, at, _DELETED)
                at = _write_lower(out.data, at + 1, expected, site, length)
            elif kind == _INTRON:
                store(out.data, at, _SKIPPED)
                at = _write_lower(out.data, at + 1, _SPLICE_SITES, 4 * load(strands, record), 2)
                at = write_digits(out.data, at, length, 1)
                at = _write_lower(out.data, at, _SPLICE_SITES, 4 * load(strands, record) + 2, 2)
        store(out.bounds, record + 1, at)


def as_md(tags: Texts) -> Texts:
    """Return what `cs` tags say of the reference, as MD would, but with a colon before each count."""
    out = Texts(np.zeros(tags.rows + 1, np.int64), np.empty_like(tags.data))
    _keep_reference(tags, out)
    return Texts(out.bounds, out.data[: out.bounds[-1]])


@kernel
def _keep_reference(tags: Texts, out: Texts) -> None:
    size = 0
    for row in range(len(tags.bounds) - 1):
        wanted = 0
        for at in range(load(tags.bounds, row), load(tags.bounds, row + 1)):
            byte = load(tags.data, at)
            if byte in (_MATCHES, _DELETED):
                byte, wanted = _CARET if byte == _DELETED else byte, len(tags.data)
            elif byte in (_REPLACED, _INSERTED, _SKIPPED):
                wanted = int(byte == _REPLACED)
                continue
            if wanted:
                store(out.data, size, byte)
                size, wanted = size + 1, wanted - 1
        store(out.bounds, row + 1, size)


def methylation(chunk: ChunkStreams) -> Texts:
    placement = chunk.memo(place)
    reads, expected, found = chunk.memo(bases.restore), chunk.memo(window), chunk.memo(bases.mismatches)
    # The strand that was converted shows in the mismatches. Without those, take the library to be directional.
    before, after = expected[found.sites], reads.data[found.places]
    votes = ((before == _G) & (after == _A)).astype(np.int64) - ((before == _C) & (after == _T))
    lead = sum_rows(votes, offsets_within(found.places, reads.bounds))
    usual = chunk.numbers(streams.IS_REVERSE) != chunk.numbers(streams.IS_LAST_READ)
    out = np.full(len(reads.data), _NO_CALL, np.uint8)
    _call(placement.blocks, reads.data, expected, 2 * lead + usual > 0, out)
    return Texts(reads.bounds, out)


@kernel
def _call(blocks: Blocks, reads: Bytes, expected: Bytes, is_bottom: Bools, out: Bytes) -> None:
    for block in range(len(blocks.starts)):
        bottom = is_bottom[load(blocks.owners, block)]
        own, converted, partner, ahead = (_G, _A, _C, -1) if bottom else (_C, _T, _G, 1)
        for step in range(load(blocks.lengths, block)):
            at, site = load(blocks.starts, block) + step, load(blocks.sites, block) + step
            if load(expected, site) == own and load(reads, at) in (own, converted):
                call = _CHH
                if 0 <= site + ahead < len(expected) and load(expected, site + ahead) == partner:
                    call = _CPG
                elif 0 <= site + 2 * ahead < len(expected) and load(expected, site + 2 * ahead) == partner:
                    call = _CHG
                store(out, at, call | _CASE_BIT * (load(reads, at) == converted))
