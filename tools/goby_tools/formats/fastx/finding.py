"""Finds where records end, and what is wrong with one that is malformed."""

from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import find_byte, load, store
from goby_py.kernels.jit import helper, kernel
from goby_tools.formats.fastx.lines import AT_SIGN, GREATER, PLUS, SPACE, line_at, skip_space

FINE, NO_TITLE, CUT_SHORT, UNEQUAL = range(4)
_FIRST_HIGH_BYTE = 0x80


@kernel
def find_fastq(data: Bytes, bounds: Int64s, found: int, ended: bool, newline: int, fault: Int64s) -> int:
    """A record takes the blank lines after it. `fault` gets the kind, the place, and both lengths."""
    end = len(data)
    while found + 1 < len(bounds) and load(bounds, found) < end:
        at = load(bounds, found)
        fault[1] = at
        if load(data, at) != AT_SIGN:
            fault[0] = NO_TITLE
            break
        at, bases, qualities = line_at(data, at, end, newline)[1], 0, 0
        while at < end and load(data, at) != PLUS:
            stop, following = line_at(data, at, end, newline)
            at, bases = following, bases + stop - at
        has_plus, at = at < end, line_at(data, at, end, newline)[1]
        first_line, first_length = at, line_at(data, at, end, newline)[0] - at
        while at < end and qualities < bases:
            stop, following = line_at(data, at, end, newline)
            at, qualities = following, qualities + stop - at
        after = _skip_blank_lines(data, at, end, newline)
        if after == end and not ended:
            break
        if qualities != bases or not has_plus:
            cut = (
                at == end and qualities <= bases and (not has_plus or qualities == 0 or load(data, end - 1) != newline)
            )
            fault[0], fault[2], fault[3] = CUT_SHORT if cut else UNEQUAL, bases, first_length
            fault[1] = load(fault, 1) if cut else first_line
            break
        found += 1
        store(bounds, found, after)
    return found


@helper
def _skip_blank_lines(data: Bytes, at: int, end: int, newline: int) -> int:
    after = skip_space(data, at, end)
    while at < after < end and load(data, after - 1) != newline:
        after -= 1
    return after


@kernel
def find_fasta(data: Bytes, bounds: Int64s, found: int, ended: bool, newline: int, longest: int) -> int:
    """A record runs to the next title line. One with over `longest` bytes after its title is cut up."""
    end = len(data)
    while found + 1 < len(bounds) and load(bounds, found) < end:
        body = load(bounds, found)
        if load(data, body) == GREATER:
            body = line_at(data, body, end, newline)[1]
        limit = min(body + longest, end)
        at = find_byte(data, body, limit, GREATER)
        while at < limit and load(data, at - 1) != newline:
            at = find_byte(data, at + 1, limit, GREATER)
        if at == limit < end:
            at = _place_to_cut(data, body, limit, newline)
        if at == end and not ended:
            break
        found += 1
        store(bounds, found, at)
    return found


@helper
def _place_to_cut(data: Bytes, start: int, limit: int, newline: int) -> int:
    """Cut after a line, or else within one, where the rest cannot be taken for a title or a line end."""
    at = limit
    while at > start and load(data, at - 1) != newline:
        at -= 1
    if at > start:
        return at
    at = limit
    while at < len(data) and load(data, at - 1) != newline:
        if SPACE < load(data, at) < _FIRST_HIGH_BYTE and load(data, at) != GREATER:
            break
        at += 1
    return at
