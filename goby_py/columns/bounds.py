"""How much one chunk may hold."""

from typing import NamedTuple

# Measured on per-base tags: each number of a list is widened to eight bytes, and planning holds a dozen copies.
_MEMORY_PER_NUMBER = 160
_LEAST_NUMBERS = 1 << 20


class Bounds(NamedTuple):
    """A chunk ends with the record that takes it to any of these."""

    records: int
    bytes: int
    numbers: int
    """The items of lists of numbers, which take far more memory to code than their bytes suggest."""

    @property
    def any_bytes(self) -> int:
        """The bound on bytes for a source that cannot tell which of them are numbers."""
        return min(self.bytes, self.numbers)


def numbers_within(memory: int) -> int:
    return max(memory // _MEMORY_PER_NUMBER, _LEAST_NUMBERS)
