"""A BAI or CSI index whose entries are runs of records, and not single ones."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from goby_tools.formats import bgzf

_WINDOW_BITS, _BAI_DEPTH = 14, 5


class Stretch(NamedTuple):
    """The records that one chunk has of one sequence."""

    sequence: int
    start: int
    end: int
    first: int
    after: int
    """This and `first` are virtual offsets."""
    mapped: int
    unmapped: int


def depth_for(length: int) -> int:
    """Return the levels of bins that positions up to `length` take."""
    return max(-((_WINDOW_BITS - max(length - 1, 0).bit_length()) // 3), _BAI_DEPTH)


def suffix_for(depth: int) -> str:
    return ".bai" if depth == _BAI_DEPTH else ".csi"


def build_index(stretches: Iterable[Stretch], sequences: int, depth: int) -> bytes:
    by_sequence = defaultdict(list)
    for stretch in stretches:
        by_sequence[stretch.sequence].append(stretch)
    unplaced = sum(stretch.mapped + stretch.unmapped for stretch in by_sequence[-1])
    entries = b"".join(_sequence_entry(by_sequence.get(number, ()), depth) for number in range(sequences))
    body = struct.pack("<i", sequences) + entries + struct.pack("<Q", unplaced)
    if depth == _BAI_DEPTH:
        return b"BAI\1" + body
    whole = b"CSI\1" + struct.pack("<3i", _WINDOW_BITS, depth, 0) + body
    return b"".join(bgzf.compress(whole, 0)) + bgzf.END_MARKER


def _first_bin(level: int) -> int:
    return (8**level - 1) // 7


def _bin_of(stretch: Stretch, depth: int) -> tuple[int, int]:
    """Return the smallest bin that holds the stretch, and the first of that bin's windows."""
    first, last = (max(position, 0) >> _WINDOW_BITS for position in (stretch.start, stretch.end - 1))
    up = -((first ^ last).bit_length() // -3)
    return _first_bin(depth - up) + (first >> 3 * up), first >> 3 * up << 3 * up


def _sequence_entry(stretches: Sequence[Stretch], depth: int) -> bytes:
    is_bai = depth == _BAI_DEPTH
    if not stretches:
        return bytes(8 if is_bai else 4)
    firsts = np.array([stretch.first for stretch in stretches], "<u8")
    # The first stretch that reaches a window is the first at which the furthest window so far does.
    reached = np.maximum.accumulate([max(stretch.end - 1, 0) >> _WINDOW_BITS for stretch in stretches])
    bins: dict[tuple[int, int], list[int]] = defaultdict(list)
    for stretch in stretches:
        bins[_bin_of(stretch, depth)] += stretch.first, stretch.after

    def entry(number: int, least: int, offsets: Sequence[int]) -> bytes:
        start = struct.pack("<I", number) if is_bai else struct.pack("<IQ", number, least)
        return start + struct.pack(f"<i{len(offsets)}Q", len(offsets) // 2, *offsets)

    parts = [struct.pack("<i", len(bins) + 1)]
    for (number, window), offsets in bins.items():
        parts.append(entry(number, int(firsts[reached.searchsorted(window)]), offsets))
    counts = sum(stretch.mapped for stretch in stretches), sum(stretch.unmapped for stretch in stretches)
    parts.append(entry(_first_bin(depth + 1) + 1, 0, [stretches[0].first, stretches[-1].after, *counts]))
    if is_bai:
        windows = firsts[reached.searchsorted(np.arange(reached[-1] + 1))]
        parts += struct.pack("<i", len(windows)), windows.tobytes()
    return b"".join(parts)
