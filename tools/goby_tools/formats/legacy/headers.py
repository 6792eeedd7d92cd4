"""Between a .header file and a BAM header."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from goby_py.errors import InputError
from goby_py.schemas.legacy_alignments_pb2 import EntriesHeader, ReadGroup
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference
from goby_tools.formats.legacy.reads import LARGEST_NUMBER
from goby_tools.formats.messages import LeftOut
from goby_tools.message_text import shown

MOST_TARGETS = 1 << 24

_GROUP_FIELDS = {b"ID": "id", b"SM": "sample", b"PL": "platform", b"LB": "library", b"PU": "platform_unit"}
_MONTHS = [b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec"]
_BREAKS = re.compile(rb"[\0\t\r\n]")
# Goby's sort and concatenate modes refuse a file that names no version, or an early one.
_GOBY_VERSION = b"3.3.1"


def target_count(header: EntriesHeader) -> int:
    named = max((item.index + 1 for item in header.target_names.items), default=0)
    if (count := max(named, len(header.target_lengths), header.target_count)) > MOST_TARGETS:
        raise InputError(f"expected up to {MOST_TARGETS:,} targets, found {count:,}")
    return count


def to_bam_header(header: EntriesHeader, reached: Mapping[int, int], reference: Reference) -> BamHeader:
    """A target with no name gets its index. One with no length gets the reference's, or as much as is `reached`."""
    names = {item.index: item.name for item in header.target_names.items}
    lines = [_line(b"@HD", {b"VN": b"1.6", b"SO": b"coordinate" if header.is_sorted else b"unsorted"})]
    sequences = []
    for index in range(target_count(header)):
        name = names.get(index) or b"%d" % index
        length = header.target_lengths[index] if index < len(header.target_lengths) else 0
        if not length:
            contig = reference.by_name.get(name.decode(errors="replace"))
            length = contig.identity[0] if contig else reached.get(index, 1)
        if length > LARGEST_NUMBER:
            raise InputError(f"the length of {shown(name)}, {length:,}, is past the limit")
        sequences.append((name + b"\0", length))
        lines.append(_line(b"@SQ", {b"SN": name, b"LN": b"%d" % length}))
    if len(dict(sequences)) < len(sequences):
        raise InputError("two targets have the same name")
    for group in {group.id: group for group in header.read_groups}.values():
        values = {key: getattr(group, field) for key, field in _GROUP_FIELDS.items()}
        lines.append(_line(b"@RG", values | {b"DT": _iso_date(group.date)}))
    if name := header.aligner_name:
        lines.append(_line(b"@PG", {b"ID": name, b"PN": name, b"VN": header.aligner_version}))
    return BamHeader(b"".join(lines), tuple(sequences))


def _line(kind: bytes, values: Mapping[bytes, bytes]) -> bytes:
    fields = [b"%b:%b" % pair for pair in values.items() if pair[1]]
    for field in filter(_BREAKS.search, fields):
        raise InputError(f"a SAM header cannot hold {shown(field)}")
    return b"\t".join([kind, *fields]) + b"\n"


def _iso_date(text: bytes) -> bytes:
    with suppress(ValueError, OverflowError):
        day, month, year = text.split(b":")
        return date(int(year), _MONTHS.index(month) + 1, int(day)).isoformat().encode()
    return text


def _goby_date(text: bytes) -> bytes:
    with suppress(ValueError):
        day = date.fromisoformat(text[:10].decode())
        return b"%02d:%b:%d" % (day.day, _MONTHS[day.month - 1], day.year)
    return text


def from_bam_header(source: BamHeader, left_out: LeftOut) -> EntriesHeader:
    """Return the fields that do not depend on the entries."""
    header = EntriesHeader(
        goby_version=_GOBY_VERSION, target_count=len(source.sequences), entries_have_query_lengths=True
    )
    for index, (name, length) in enumerate(source.sequences):
        if length > LARGEST_NUMBER:
            raise InputError(f"the length of {source.names[index]}, {length:,}, is past the original Goby's limit")
        header.target_names.items.add(name=name.rstrip(b"\0"), index=index)
        header.target_lengths.append(length)
    for line in source.text.rstrip(b"\0").splitlines():
        kind, *fields = line.split(b"\t")
        values = {field[:2]: field[3:] for field in fields}
        if kind == b"@RG" and b"ID" in values:
            header.read_groups.append(_read_group(len(header.read_groups), values))
        elif kind == b"@PG" and not header.HasField("aligner_name"):
            header.aligner_name = values.get(b"PN") or values.get(b"ID", b"")
            header.aligner_version = values.get(b"VN", b"")
        elif kind not in (b"@HD", b"@SQ", b""):
            left_out.add("header lines other than sequences, read groups and the first program")
    return header


def _read_group(index: int, values: Mapping[bytes, bytes]) -> ReadGroup:
    known = {field: values[key] for key, field in _GROUP_FIELDS.items() if key in values}
    return ReadGroup(index=index, date=_goby_date(values[b"DT"]) if b"DT" in values else None, **known)
