"""One field of a chunk's records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from goby_py.descriptors.layout import Field, Layout
from goby_py.kernels.arrays import AnyArray, Bools, Int64s


@dataclass(frozen=True)
class Column:
    """One field of every row, in Arrow's layout.

    The rows of a top-level field are the records, and those of a nested field are the items of the
    message field around it. A singular field has one item per row: zero or empty where it is absent.
    """

    values: AnyArray | None = None
    """One number per item, or the bytes of all items end to end. None for a message."""
    bounds: Int64s | None = None
    """For strings and bytes: item i is `values[bounds[i]:bounds[i + 1]]`."""
    offsets: Int64s | None = None
    """For a repeated field: row i has the items from `offsets[i]` up to `offsets[i + 1]`."""
    present: Bools | None = None
    """For a singular field that tracks presence: the rows that have it. None if all do."""


class Columns(Protocol):
    """The part of a Batch that packing and serializing read."""

    layout: Layout
    count: int

    @property
    def columns(self) -> Mapping[str, Column]: ...

    def rows(self, field: Field) -> int: ...
