"""Joins the entries of a spliced read. In a sorted file they are any distance apart, so they are kept on disk."""

import os
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from goby_py.columns.batch import Batch
from goby_py.kernels.arrays import Bools
from goby_py.schemas.legacy_alignments_pb2 import Entry, Link
from goby_tools.formats.legacy.columns import presence

_KEY = struct.Struct(">4I")


def spliced_rows(entries: Batch) -> Bools:
    return presence(entries, "next_part") | presence(entries, "previous_part")


def _is_spliced(entry: Entry) -> bool:
    return entry.HasField("next_part") or entry.HasField("previous_part")


def _key(query_index: int, place: Entry | Link) -> bytes:
    return _KEY.pack(place.target_index, place.position, query_index, place.fragment_index)


def _follows(left: Entry, right: Entry) -> bool:
    """Whether the two name each other, and one CIGAR can describe both."""
    return (
        left.HasField("next_part")
        and right.HasField("previous_part")
        and _key(0, left.next_part) == _key(0, right)
        and _key(0, right.previous_part) == _key(0, left)
        and (left.target_index, left.is_reverse) == (right.target_index, right.is_reverse)
        and left.query_length == right.query_length
        and left.query_position + left.query_span == right.query_position
        and left.position + max(left.target_span, 1) <= right.position
    )


class Splices:
    """Add every spliced entry, then ask about each. Entries are known by their numbers in the file."""

    def __init__(self, tmp_dir: str | None, exits: ExitStack) -> None:
        self._folder = exits.enter_context(tempfile.TemporaryDirectory(dir=tmp_dir))
        path = os.path.join(self._folder, "splices")
        with self._as_system_errors():
            self._table = exits.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
            self._table.executescript(
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
                "CREATE TABLE parts (key BLOB PRIMARY KEY, number INTEGER, entry BLOB) WITHOUT ROWID"
            )

    @contextmanager
    def _as_system_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            place = f"a temporary file in {os.path.dirname(self._folder)} (choose another with --tmp-dir)"
            raise OSError(None, str(error), place) from None

    def add(self, number: int, entry: Entry) -> None:
        """Of entries that links cannot tell apart, only the first is joined."""
        row = (_key(entry.query_index, entry), number, entry.SerializeToString())
        with self._as_system_errors():
            self._table.execute("INSERT OR IGNORE INTO parts VALUES (?, ?, ?)", row)

    def _find(self, query_index: int, place: Entry | Link) -> tuple[int, Entry]:
        """Return an empty entry where there is none."""
        with self._as_system_errors():
            found = self._table.execute("SELECT number, entry FROM parts WHERE key = ?", [_key(query_index, place)])
            number, data = found.fetchone() or (0, b"")
        return number, Entry.FromString(data)

    def parts(self, number: int, entry: Entry) -> list[Entry]:
        """Return the entries of the record that this one starts: none if it is a later part."""
        if not _is_spliced(entry) or self._find(entry.query_index, entry)[0] != number:
            return [entry]
        if entry.HasField("previous_part") and _follows(self._find(entry.query_index, entry.previous_part)[1], entry):
            return []
        parts = [entry]
        while parts[-1].HasField("next_part"):
            following = self._find(entry.query_index, parts[-1].next_part)[1]
            if not _follows(parts[-1], following):
                break
            parts.append(following)
        return parts
