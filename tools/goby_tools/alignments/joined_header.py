"""Makes one SAM header of several, and says what that changes in each input's records."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.errors import InputError
from goby_py.kernels.arrays import Int64s, first_true
from goby_py.sequences.bam_header import BamHeader, value_of
from goby_tools.alignments.tags import with_renamed_values

Counted = tuple[bytes, int]
"""A name or a line, and how often it has come in its header. The count keeps repeats within one header distinct."""
Lines = dict[bytes, list[bytes]]
"""The lines of each id."""

_PROGRAM_FIELDS = {b"PG": b"PP", b"RG": b"PG"}
"""By type of line: the field that names a program. Programs come first, since read groups name them."""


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


def _counted(items: Iterable[bytes]) -> list[Counted]:
    seen: Counter[bytes] = Counter()
    counted = []
    for item in items:
        seen[item] += 1
        counted.append((item, seen[item]))
    return counted


def _sequence_keys(header: BamHeader) -> list[Counted]:
    return _counted(name for name, _ in header.sequences)


def shared_order(headers: Sequence[BamHeader]) -> list[Counted]:
    """Return all the sequences in an order that agrees with each header's, or an empty list if none does."""
    lists = [_sequence_keys(header) for header in dict.fromkeys(headers)]
    keys = list(dict.fromkeys(key for own in lists for key in own))
    ranks = {key: rank for rank, key in enumerate(keys)}
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(keys)), ()))
    for before, after in {pair for own in lists for pair in pairwise(own)}:
        sorter.add(ranks[after], ranks[before])
    try:
        sorter.prepare()
    except CycleError:
        return []
    ready: list[int] = []
    ordered = []
    while sorter.is_active():
        for rank in sorter.get_ready():
            heappush(ready, rank)
        sorter.done(rank := heappop(ready))
        ordered.append(keys[rank])
    return ordered


def _with_value(line: bytes, key: bytes, renamed: dict[bytes, bytes]) -> bytes:
    return re.sub(rb"(?<=\t%s:)[^\t]*" % key, lambda found: renamed.get(found[0], found[0]), line)


def _parents_first(lines: Lines) -> list[bytes]:
    ordered: dict[bytes, None] = {}
    for start in lines:
        chain: dict[bytes, None] = {}
        name: bytes | None = start
        while name is not None and name in lines and name not in ordered and name not in chain:
            chain[name] = None
            name = value_of(lines[name][0], b"PP")
        ordered |= dict.fromkeys(reversed(chain))
    return list(ordered)


def _add_ids(known: Lines, own: Lines, kind: bytes, renamed: dict[bytes, dict[bytes, bytes]]) -> None:
    """Keep an id that is free or has the same lines. Otherwise rename it to the first ID-N that causes no clash."""
    ids, numbers = renamed[kind], dict.fromkeys(own, 1)

    def translated(old: bytes) -> list[bytes]:
        return [_with_value(_with_value(line, b"ID", ids), _PROGRAM_FIELDS[kind], renamed[b"PG"]) for line in own[old]]

    def clashes(old: bytes) -> bool:
        new = ids.get(old, old)
        return (new != old and new in own) or (new in known and known[new] != translated(old))

    # A program whose parent is renamed is another program. Only a circle of parents takes a second round.
    while any(map(clashes, own)):
        for old in _parents_first(own):
            while clashes(old):
                numbers[old] += 1
                ids[old] = b"%s-%d" % (old, numbers[old])
    known.update({ids.get(old, old): translated(old) for old in own})


def _joined_sequence_line(known: bytes, line: bytes) -> bytes:
    """Return the known line, with the fields and the other names that only the new one has."""
    for key, title in ((b"LN", "length"), (b"M5", "MD5")):
        values = {value.lower().lstrip(b"0") for own in (known, line) if (value := value_of(own, key))}
        if len(values) > 1:
            name = (value_of(line, b"SN") or b"").decode(errors="replace")
            raise InputError(f"its sequence {name} has another {title} than in an earlier input")
    if (old := value_of(known, b"AN")) and (new := value_of(line, b"AN")):
        known = _with_value(known, b"AN", {old: b",".join(dict.fromkeys((old + b"," + new).split(b",")))})
    return b"\t".join([known, *(field for field in line.split(b"\t")[1:] if b"\t" + field[:3] not in known)])


class JoinedHeader:
    """The first header keeps its ids. It keeps its indices too, unless `order` places the sequences."""

    def __init__(self, order: Sequence[Counted] = ()) -> None:
        self._indices = {key: index for index, key in enumerate(order)}
        self._lengths: dict[Counted, tuple[int, str]] = {}
        self._first_line: list[bytes] = []
        self._sequence_lines: dict[Counted, bytes] = {}
        self._ids: dict[bytes, Lines] = {b"RG": {}, b"PG": {}}
        self._other_lines: dict[Counted, None] = {}
        self._translations: dict[BamHeader, Translation] = {}
        self._first_rebuilt: BamHeader | None = None

    def add(self, header: BamHeader, source: str) -> Translation:
        if header not in self._translations:
            self._translations[header] = Translation(self._add_sequences(header, source), self._add_lines(header))
            if len(self._translations) == 1 and self._translations[header].keeps_indices:
                self._first_rebuilt = self._rebuilt()
        return self._translations[header]

    def _add_sequences(self, header: BamHeader, source: str) -> Int64s:
        keys = _sequence_keys(header)
        for key, (_, length), shown in zip(keys, header.sequences, header.names, strict=True):
            known, where = self._lengths.setdefault(key, (length, source))
            if known != length:
                raise InputError(f"its sequence {shown} has {length:,} bases, and that of {where} has {known:,}")
        return np.array([self._indices.setdefault(key, len(self._indices)) for key in keys], np.int64)

    def _add_lines(self, header: BamHeader) -> dict[bytes, dict[bytes, bytes]]:
        own: dict[bytes, Lines] = {kind: defaultdict(list) for kind in self._ids}
        sequence_lines, others = [], []
        for line in header.lines:
            if (kind := line[1:3]) == b"HD":
                self._first_line = self._first_line or [line]
            elif kind == b"SQ":
                sequence_lines.append(line)
            elif kind in own and (name := value_of(line, b"ID")) is not None:
                own[kind][name].append(line)
            else:
                others.append(line)
        self._other_lines |= dict.fromkeys(_counted(others))
        keys = _counted((value_of(line, b"SN") or b"") + b"\0" for line in sequence_lines)
        for key, line in zip(keys, sequence_lines, strict=True):
            if (known := self._sequence_lines.setdefault(key, line)) != line:
                self._sequence_lines[key] = _joined_sequence_line(known, line)
        renamed: dict[bytes, dict[bytes, bytes]] = {kind: {} for kind in self._ids}
        for kind in _PROGRAM_FIELDS:
            _add_ids(self._ids[kind], own[kind], kind, renamed)
        return {tag: ids for tag, ids in renamed.items() if ids}

    def _rebuilt(self) -> BamHeader:
        keys = [key for key in self._indices if key in self._lengths]
        sequences = tuple((key[0], self._lengths[key][0]) for key in keys)
        lines = [
            *self._first_line,
            *(
                self._sequence_lines.get(key) or b"@SQ\tSN:%s\tLN:%d" % (name[:-1], length)
                for key, (name, length) in zip(keys, sequences, strict=True)
            ),
            *(line for known in self._ids.values() for own in known.values() for line in own),
            *(line for line, _ in self._other_lines),
        ]
        return BamHeader(b"".join(line + b"\n" for line in lines), sequences)

    def header(self) -> BamHeader:
        """If the others added nothing to the first, it is kept to the byte."""
        rebuilt = self._rebuilt()
        return next(iter(self._translations)) if rebuilt == self._first_rebuilt else rebuilt
