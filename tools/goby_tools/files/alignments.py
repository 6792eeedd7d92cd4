"""Alignments as a BAM file of stored blocks, in which each chunk starts a block, and its index."""

import struct
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate, pairwise

import deflate
import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import Share, Tally
from goby_py.engine.decoding import BatchReader
from goby_py.errors import DamagedArchiveError, MissingReferenceError, located
from goby_py.kernels.arrays import Buffer, as_bytes
from goby_py.kinds.tallies import tally_alignments
from goby_py.sequences.bam_header import BamHeader
from goby_tools import flag_use
from goby_tools.files import bam_index
from goby_tools.files.decoded import DecodedChunks, Parts
from goby_tools.files.file import File, Folder, IndexFile, Layout
from goby_tools.files.source import Source, once
from goby_tools.formats import bgzf
from goby_tools.formats.base import Renderer
from goby_tools.kinds import kind_of
from goby_tools.run import Run

_BLOCK_DATA = 0xFF00
_BLOCK_HEAD = struct.Struct("<16sHBHH")
"""What every block starts with and its size less one, then the start of deflate's one stored block."""
_BLOCK_FRAMING = _BLOCK_HEAD.size + 8
_BLOCK_SIZE = _BLOCK_DATA + _BLOCK_FRAMING
_RECORDS, _CHECKSUMS = range(2)

_linking = threading.Lock()
"""All linked archives share the run's one store of reads."""


def _with_checksums(data: Buffer) -> Parts:
    """Blocks are framed as they are read, so that a worker's records are never copied."""
    view = memoryview(data)
    checksums = [deflate.crc32(view[at : at + _BLOCK_DATA]) for at in range(0, len(view), _BLOCK_DATA)]
    return {_RECORDS: as_bytes(data), _CHECKSUMS: np.array(checksums, "<u4").view(np.uint8)}


def _blocks(parts: Parts, start: int, end: int) -> Iterator[Buffer]:
    records, checksums = parts[_RECORDS].data, parts[_CHECKSUMS].data
    for block in range(start // _BLOCK_SIZE, -(end // -_BLOCK_SIZE)):
        data, at = records[block * _BLOCK_DATA : (block + 1) * _BLOCK_DATA], block * _BLOCK_SIZE
        head = _BLOCK_HEAD.pack(bgzf.END_MARKER, len(data) + _BLOCK_FRAMING - 1, 1, len(data), len(data) ^ 0xFFFF)
        for part in (head, data, checksums[4 * block : 4 * block + 4], len(data).to_bytes(4, "little")):
            yield part[max(start - at, 0) : max(end - at, 0)]
            at += len(part)


def _stored_size(size: int) -> int:
    return size - size // -_BLOCK_DATA * _BLOCK_FRAMING


def _virtual_offset(start: int, size: int, within: int) -> int:
    """Of a byte among the `size` that are stored from `start` on."""
    if within == size:
        return start + _stored_size(size) << 16
    blocks, rest = divmod(within, _BLOCK_DATA)
    return start + blocks * _BLOCK_SIZE << 16 | rest


def _within_bam(position: int) -> int:
    """A record that lies further on is an error when it is read."""
    return min(max(position, 0), 1 << 32)


class AlignmentSource(Source):
    def __init__(self, run: Run, reader: BatchReader, decoded: DecodedChunks, modified: int | None) -> None:
        super().__init__(reader, decoded, modified)
        header, self._run = reader.header.message, run
        with located(reader.name):
            self.header = BamHeader.parse(header.source.header)
        self._is_linked = reader.kind.is_linked(header)
        self._takes_reads = reader.kind.lacks_bases(header) or (self._is_linked and run.reads_path is not None)
        if self._takes_reads:
            from goby_tools.tiers.link_importers import require_reads

            require_reads(run, reader)
            flag_use.use("--reads")
            self.key += "-whole"

    def files(self, stem: str) -> Folder:
        bam = _Bam(self)
        if (coverage := self.reader.index.coverage) is None:
            return {f"{stem}.bam": bam}
        ends = [_within_bam(span.end) for covered in coverage for span in covered.spans]
        depth = bam_index.depth_for(max([0, *ends, *(length for _, length in self.header.sequences)]))
        index = IndexFile(self, lambda: bam_index.build_index(self._stretches(bam), len(self.header.sequences), depth))
        return {f"{stem}.bam": bam, f"{stem}.bam{bam_index.suffix_for(depth)}": index}

    @once
    def _bam_renderer(self) -> Renderer:
        from goby_tools.formats.bam.reference import Stated, usual_reference

        reader = self.reader
        stated = [Stated(item.name, item.length, item.md5.hex()) for item in reader.header.message.variation_references]
        # Without it they would be rendered with "=" for most bases, and programs would take those for the reads.
        if stated and not usual_reference(stated, reader.reference).paths:
            raise MissingReferenceError(
                f"{reader.name}: its bases need the reference that has {stated[0].name}: give -r"
            )
        if self._takes_reads and reader.kind.is_linked(reader.header.message):
            from goby_tools.tiers.link_importers import unlink

            with _linking:
                unlink(self._run, reader)
        return kind_of(reader.header.schema).renderer(reader, ["bam"])

    def renderer(self) -> Callable[[Batch], Parts]:
        renderer = self._bam_renderer()
        return lambda batch: _with_checksums(renderer.render(batch)[0])

    @once
    def tallies(self) -> list[Tally]:
        """By chunk. Where there is coverage, each has a share for every span."""
        index, coverage = self.reader.index, self.reader.index.coverage
        stated = [() if self._is_linked else index.tallies.get(entry.offset, ()) for entry in self.entries]
        untold = [
            chunk
            for chunk, tally in enumerate(stated)
            if not (tally and all(share.size for share in tally))
            or (coverage is not None and len(tally) != len(coverage[chunk].spans))
        ]
        found = self.scanned("bam", untold, lambda: partial(_measure, self._bam_renderer(), coverage is not None))
        for chunk, shares in found.items():
            stated[chunk] = tuple(map(Share._make, shares))
        return stated

    def _stretches(self, bam: File) -> Iterator[bam_index.Stretch]:
        coverage = self.reader.index.coverage or []
        for covered, tally, start in zip(coverage, self.tallies(), bam.starts()[1:], strict=False):
            if len(tally) != len(covered.spans):
                raise DamagedArchiveError(f"{self.reader.name}: the index does not list the sequences of a chunk")
            edges = list(accumulate((share.size for share in tally), initial=0))
            offsets = pairwise(_virtual_offset(start, edges[-1], edge) for edge in edges)
            for span, share, (first, after) in zip(covered.spans, tally, offsets, strict=True):
                places, counts = sorted(map(_within_bam, span[1:])), (share.records - share.marked, share.marked)
                yield bam_index.Stretch(span.sequence, places[0], places[1], first, after, *counts)


class _Bam(File):
    source: AlignmentSource

    def lay_out(self) -> Layout:
        sizes = [_stored_size(sum(share.size for share in tally)) for tally in self.source.tallies()]
        head = b"".join(bgzf.compress(self.source.header.serialize(), 0))
        return Layout(head, range(len(sizes)), sizes, bgzf.END_MARKER)

    def cut(self, parts: Parts, start: int, end: int) -> tuple[int, Iterable[Buffer]]:
        return _stored_size(len(parts[_RECORDS])), _blocks(parts, start, end)


def _measure(renderer: Renderer, in_order: bool, batch: Batch) -> list[tuple[int, int, int]]:
    if not batch.count:
        return []
    data, shares, start = memoryview(renderer.render(batch)[0]), [], 0
    *earlier, last = tally_alignments(batch, in_order)
    for share in earlier:
        end = start
        for _ in range(share.records):
            end += 4 + int.from_bytes(data[end : end + 4], "little")
        shares.append((end - start, share.records, share.marked))
        start = end
    return [*shares, (len(data) - start, last.records, last.marked)]
