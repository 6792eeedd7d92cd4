"""Makes one SAM header of several, and says what that changes in each input's records."""

import re
from itertools import count
from typing import NamedTuple

import numpy as np

from goby_py.arrays import Int64s, first_true
from goby_py.bam_header import BamHeader
from goby_py.batch import Batch, Column
from goby_py.errors import InputError
from goby_tools.tags import with_renamed_values


class Translation(NamedTuple):
    indices: Int64s
    """By an input's reference index: that in the joined header."""
    renamed: dict[bytes, dict[bytes, bytes]]
    """For RG and PG: the ids that another input uses for something else."""

    @property
    def keeps_indices(self) -> bool:
        return np.array_equal(self.indices, np.arange(len(self.indices)))

    def apply(self, batch: Batch) -> Batch:
        for path in () if self.keeps_indices else ("reference_index", "mate.reference_index"):
            old, present = batch.numbers(path), batch[path].present
            if (row := first_true((old < -1) | (old >= len(self.indices)))) is not None:
                raise InputError(f"record {batch.first_record + row + 1}: its {path} is not in the header")
            new = np.append(self.indices, -1)[old] * (True if present is None else present)
            batch = batch.replacing({path: Column(new.astype(np.int32), present=present)})
        for tag, renamed in self.renamed.items():
            batch = with_renamed_values(batch, tag, renamed)
        return batch


def _value(line: bytes, key: bytes) -> bytes | None:
    found = re.search(rb"\t%s:([^\t]*)" % key, line)
    return found[1] if found else None


def _with_value(line: bytes, key: bytes, renamed: dict[bytes, bytes]) -> bytes:
    return re.sub(rb"(?<=\t%s:)[^\t]*" % key, lambda found: renamed.get(found[0], found[0]), line)


class JoinedHeader:
    def __init__(self) -> None:
        self._first: BamHeader | None = None
        self._is_changed = False
        self._lines: dict[bytes, dict[bytes | None, bytes]] = {kind: {} for kind in (b"HD", b"SQ", b"RG", b"PG")}
        self._sequences: dict[bytes, tuple[int, int, str]] = {}

    def add(self, header: BamHeader, source: str) -> Translation:
        self._is_changed |= self._first not in (None, header)
        self._first = self._first or header
        for (name, length), shown in zip(header.sequences, header.names, strict=True):
            _, known, where = self._sequences.setdefault(name, (len(self._sequences), length, source))
            if known != length:
                raise InputError(f"its sequence {shown} has {length:,} bases, and that of {where} has {known:,}")
        renamed: dict[bytes, dict[bytes, bytes]] = {b"RG": {}, b"PG": {}}
        lines = header.text.rstrip(b"\0").splitlines()
        # Programs come first, since read groups name them.
        for line in sorted(lines, key=lambda line: not line.startswith(b"@PG")):
            kind, line = line[1:3], _with_value(line, b"P[PG]", renamed[b"PG"])
            known_lines = self._lines.setdefault(kind, {})
            if kind == b"SQ":
                self._add_sequence_line(line)
            elif kind in renamed and (old := _value(line, b"ID")) is not None:
                for number in count(1):
                    new = old if number == 1 else b"%s-%d" % (old, number)
                    own = _with_value(line, b"ID", {old: new})
                    if known_lines.setdefault(new, own) == own:
                        break
                renamed[kind] |= {old: new} if new != old else {}
            else:
                known_lines.setdefault(None if kind == b"HD" else line, line)
        if header == self._first:
            return Translation(np.arange(len(header.sequences)), {})
        indices = np.array([self._sequences[name][0] for name, _ in header.sequences], np.int64)
        return Translation(indices, {tag: ids for tag, ids in renamed.items() if ids})

    def _add_sequence_line(self, line: bytes) -> None:
        name = _value(line, b"SN") or b""
        digests = (_value(self._lines[b"SQ"].setdefault(name, line), b"M5"), _value(line, b"M5"))
        if len({digest.lower() for digest in digests if digest}) > 1:
            raise InputError(f"its sequence {name.decode(errors='replace')} has another MD5 than in an earlier input")

    def header(self) -> BamHeader:
        if self._first is not None and not self._is_changed:
            return self._first
        sequences = tuple((name, length) for name, (_, length, _) in self._sequences.items())
        lines = {kind: list(known.values()) for kind, known in self._lines.items()}
        lines[b"SQ"] = [
            self._lines[b"SQ"].get(name[:-1], b"@SQ\tSN:%s\tLN:%d" % (name[:-1], length)) for name, length in sequences
        ]
        return BamHeader(b"".join(line + b"\n" for own in lines.values() for line in own if line), sequences)
