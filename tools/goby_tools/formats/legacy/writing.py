"""Writes entries, in order of position for as long as their records are, and gathers the header and the index."""

import heapq
from collections import OrderedDict
from itertools import accumulate, pairwise

from goby_py.schemas.legacy_alignments_pb2 import EntriesHeader, EntriesIndex, Entry, Link
from goby_py.sequences.alignments import LAST_READ
from goby_tools.formats.legacy.chunks import ChunkWriter

_REMEMBERED_PARTS = 1 << 18


class EntriesWriter:
    def __init__(self, chunks: ChunkWriter, header: EntriesHeader) -> None:
        self.header, self.index = header, EntriesIndex()
        header.is_sorted = header.entries_have_qualities = header.entries_have_ambiguity = True
        self._chunks = chunks
        self._target_starts = [0, *accumulate(header.target_lengths)]
        self._place, self._indexed_offset = (0, 0), -1
        self._waiting: list[tuple[int, int, bytes]] = []
        """A heap of the later parts of spliced reads, by target and position."""
        self._taken: OrderedDict[tuple[int, ...], None] = OrderedDict()

    def add(self, parts: list[Entry]) -> None:
        self._link(parts)
        place = (parts[0].target_index, parts[0].position)
        self.header.is_sorted &= place >= self._place
        self._place = place
        while self._waiting and (self._waiting[0][:2] <= place or not self.header.is_sorted):
            self._write(Entry.FromString(heapq.heappop(self._waiting)[2]))
        self._write(parts[0])
        for part in parts[1:]:
            heapq.heappush(self._waiting, (part.target_index, part.position, part.SerializeToString()))

    def _link(self, parts: list[Entry]) -> None:
        """Fragment indices are odd for the last read of a pair.

        A read's spliced alignments may share an exon, and then only this index tells their entries apart.
        """
        side = int(bool(parts[0].flag & LAST_READ))
        for number, part in enumerate(parts):
            part.fragment_index = side + 2 * number
            if part.HasField("mate"):
                part.mate.fragment_index = 1 - side
            if len(parts) > 1:
                while (key := (part.query_index, part.target_index, part.position, part.fragment_index)) in self._taken:
                    part.fragment_index += 2
                self._taken[key] = None
                if len(self._taken) > _REMEMBERED_PARTS:
                    self._taken.popitem(last=False)
        for left, right in pairwise(parts):
            left.next_part.CopyFrom(_link_to(right))
            right.previous_part.CopyFrom(_link_to(left))

    def _write(self, entry: Entry) -> None:
        header = self.header
        if self._chunks.offset != self._indexed_offset:
            self._indexed_offset = self._chunks.offset
            position = self._target_starts[entry.target_index] + entry.position
            # Goby does a binary search of the positions, so they must not repeat.
            if not self.index.positions or position > self.index.positions[-1]:
                self.index.offsets.append(self._chunks.offset)
                self.index.positions.append(position)
        if not header.entry_count:
            header.smallest_query_index, header.query_length = entry.query_index, entry.query_length
        elif entry.query_length != header.query_length:
            header.ClearField("query_length")
        header.smallest_query_index = min(header.smallest_query_index, entry.query_index)
        header.largest_query_index = max(header.largest_query_index, entry.query_index)
        header.entries_have_qualities &= entry.HasField("qualities")
        header.entry_count += 1
        self._chunks.add(entry)

    def finish(self) -> None:
        for _, _, data in sorted(self._waiting):
            self._write(Entry.FromString(data))
        self._chunks.finish()
        header = self.header
        header.query_count = header.largest_query_index - header.smallest_query_index + bool(header.entry_count)
        header.is_sorted = header.is_indexed = header.is_sorted and header.entry_count > 0


def _link_to(entry: Entry) -> Link:
    return Link(target_index=entry.target_index, position=entry.position, fragment_index=entry.fragment_index)
