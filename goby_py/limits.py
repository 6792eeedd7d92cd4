"""Bounds on what a file may ask of a reader. Writers keep within them too."""

from goby_py.errors import DamagedArchiveError

CHUNK_BYTES = 1 << 30
"""A chunk's payload, stored or decompressed, and the bytes of any one column."""

CHUNK_RECORDS = 1 << 22
COLUMN_ITEMS = 1 << 28
RECORD_BYTES = 1 << 28

MODEL_BYTES = 1 << 31
"""The tables of one chunk's models."""

NESTING = 100
"""Messages within messages, as in the protobuf runtimes."""

CALL_BYTES = 1 << 30
"""What one system call reads or writes. macOS refuses 2 GiB or more, where Linux would take a part."""


def check(value: int, limit: int, what: str) -> int:
    """Return a count that was read from an archive, once it is known to be within its limit."""
    if not 0 <= value <= limit:
        raise DamagedArchiveError(f"expected {what} between 0 and {limit:,}, found {value:,}", "range")
    return value
