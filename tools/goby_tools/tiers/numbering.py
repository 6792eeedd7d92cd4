"""Numbers keys, such as the names of templates, in the order in which they first appear."""

import tempfile

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.columns.strings import hashes, mix, reverse_rows
from goby_py.kernels.arrays import Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel
from goby_py.plugins.codec import Resources

ABSENT = -1
_SHARE_OF_MEMORY = 4


def hashed_names(names: Texts) -> Int64s:
    """A key has 128 bits, so that billions of names do not collide."""
    backwards = reverse_rows(names, np.ones(names.rows, np.int64))
    return np.stack([hashes(names), hashes(backwards)], axis=1)


def number_keys(numbers: Int64s, group: int = 0) -> Int64s:
    return np.stack([numbers, np.full(len(numbers), group)], axis=1)


def zeros(size: int, resources: Resources) -> Int64s:
    """Past a share of the working memory the array is in a temporary file, and so paged rather than held."""
    if 8 * size <= resources.memory // _SHARE_OF_MEMORY:
        return np.zeros(size, np.int64)
    with tempfile.TemporaryFile(dir=resources.tmp_dir) as file:
        # The file is not sparse, so a full disk raises here and does not cause SIGBUS later.
        for _ in range(0, 8 * size, 1 << 20):
            file.write(bytes(1 << 20))
        file.flush()
        return np.asarray(np.memmap(file, np.int64, "r+", shape=size))


def grown(array: Int64s, size: int, resources: Resources) -> Int64s:
    """Return `array`, or a copy with zeros after it, that has room for `size` items."""
    if size <= len(array):
        return array
    larger = zeros(1 << size.bit_length(), resources)
    larger[: len(array)] = array
    return larger


class Numbering:
    """It takes 32 to 64 bytes for each key."""

    def __init__(self, resources: Resources) -> None:
        self.count = 0
        self._resources = resources
        self._keys, self._slots = np.zeros((2, 2), np.int64)

    @property
    def keys(self) -> Int64s:
        return self._keys[: 2 * self.count].reshape(-1, 2)

    def add(self, keys: Int64s) -> Int64s:
        """Return the keys' numbers. A new key gets the next free number."""
        self._keys = grown(self._keys, 2 * (self.count + len(keys)), self._resources)
        if len(self._slots) < len(self._keys):
            self._slots = zeros(len(self._keys), self._resources)
            self._look_up(self.keys, 0, True)
        numbers, self.count = self._look_up(keys, self.count, True)
        return numbers

    def find(self, keys: Int64s) -> Int64s:
        """Return the keys' numbers, or ABSENT. Safe to call from several threads."""
        return self._look_up(keys, self.count, False)[0]

    def _look_up(self, keys: Int64s, count: int, adds: bool) -> tuple[Int64s, int]:
        numbers = np.empty(len(keys), np.int64)
        return numbers, _look_up(keys.reshape(-1), self._keys, self._slots, count, adds, numbers)


@kernel
def _look_up(wanted: Int64s, keys: Int64s, slots: Int64s, count: int, adds: bool, numbers: Int64s) -> int:
    """A slot holds a number plus one. At most half of them are in use."""
    mask = len(slots) - 1
    for row in range(len(numbers)):
        first, second = load(wanted, 2 * row), load(wanted, 2 * row + 1)
        slot = mix(mix(0, first), second) >> 16 & mask
        number = load(slots, slot) - 1
        while number != ABSENT and (load(keys, 2 * number) != first or load(keys, 2 * number + 1) != second):
            slot = slot + 1 & mask
            number = load(slots, slot) - 1
        if number == ABSENT and adds:
            number, count = count, count + 1
            store(slots, slot, count)
            store(keys, 2 * number, first)
            store(keys, 2 * number + 1, second)
        store(numbers, row, number)
    return count
