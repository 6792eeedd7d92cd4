"""A BAM stream, read as a header and a series of batches."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.packed import Texts
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, read32, store
from goby_py.kernels.jit import kernel
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.bam.parse import parse_records
from goby_tools.formats.bam.record import FIXED_FIELDS, FIXED_SIZE, SIZE_FIELD
from goby_tools.formats.cutting import Cutter

MOST_BYTES = limits.RECORD_BYTES
_NAME_LENGTH, _BASE_COUNT = (FIXED_FIELDS[name][0] for name in ("name_length", "base_count"))


class BamReader:
    def __init__(self, content: Iterable[bytes]) -> None:
        """`content` is the file with BGZF undone."""
        self.cutter = Cutter(content)
        self.header = BamHeader.read(self.cutter.read)

    def loaders(self, bounds: Bounds) -> Iterator[Callable[[], Batch]]:
        cutter, sequences = self.cutter, len(self.header.sequences)
        while run := cutter.next_run(
            self._find, bounds.records, bounds.bytes, partial(_within_numbers, bounds.numbers)
        ):
            yield partial(parse_records, run.data, run.bounds, cutter.records, sequences)
        if len(cutter.left_over):
            raise InputError(f"record {cutter.records + 1}: the file is cut short within it")

    def _find(self, data: Bytes, bounds: Int64s, found: int, _: bool) -> int:
        found, size = _find_records(data, bounds, found)
        if not FIXED_SIZE <= size <= MOST_BYTES:
            raise InputError(
                f"record {self.cutter.records + found + 1}: "
                f"expected a size of {FIXED_SIZE} to {MOST_BYTES:,} bytes, found {size:,}"
            )
        return found


@kernel
def _within_numbers(most: int, run: Texts) -> int:
    """Return the records up to the one that reaches `most`, taking each byte of a CIGAR or of tags for a number."""
    row = 0
    while row < len(run.bounds) - 1 and most > 0:
        at, row = load(run.bounds, row), row + 1
        bases = read32(run.data, at + _BASE_COUNT)
        most -= load(run.bounds, row) - at - FIXED_SIZE - load(run.data, at + _NAME_LENGTH) - bases - (bases >> 1)
    return row


@kernel
def _find_records(data: Bytes, bounds: Int64s, found: int) -> tuple[int, int]:
    """Return the number of records found, and the last size read."""
    at, size = load(bounds, found), FIXED_SIZE
    while found + 1 < len(bounds) and at + SIZE_FIELD <= len(data):
        size = SIZE_FIELD + read32(data, at)
        at += size
        if not FIXED_SIZE <= size <= MOST_BYTES or at > len(data):
            break
        found += 1
        store(bounds, found, at)
    return found, size
