"""Tells a file's format: an input's from its content, an output's from its name."""

import os
import re
from collections.abc import Callable, Iterable, Sequence

from goby_py.container.framing import MAGIC
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError, located
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.samples import COMPRESSION_SUFFIXES
from goby_tools.formats.input import Input
from goby_tools.formats.sniffers import Start, is_blank, is_fasta_of_reads, is_json_lines, is_legacy
from goby_tools.formats.table import FORMATS, Format, format_named, load
from goby_tools.settings import Reading

_BY_SUFFIX = {suffix: row.name for row in FORMATS for suffix in row.suffixes}
_SNIFFERS = [(row.name, load(row.sniffer)) for row in sorted(FORMATS, key=lambda row: not row.is_binary) if row.sniffer]
_LEGACY = [name for name, sniffer in _SNIFFERS if sniffer is is_legacy]


def output_format(path: str) -> str | None:
    stem, suffix = os.path.splitext(path.lower())
    return _BY_SUFFIX.get(os.path.splitext(stem)[1] if suffix in COMPRESSION_SUFFIXES else suffix)


def _input_format(source: Input, stated: str | None, schema: Schema | None) -> str:
    """`stated` is --format. With a `schema`, the content is expected to be records of it."""
    with located(source.name):
        format = stated or _sniffed(Start(source.start), schema)
        if format in _LEGACY or (not stated and not source.start and output_format(source.name) in _LEGACY):
            from goby_tools.formats.legacy.chunks import legacy_format

            found = legacy_format(source)
            if found and stated not in (None, found):
                raise InputError(f"expected {stated}, found {found}")
            format = found or stated or ("entries" if source.name.endswith(".entries") else "compact-reads")
    return format


def _sniffed(start: Start, schema: Schema | None) -> str:
    if schema is not None:
        return "json" if is_json_lines(start) else "protobuf"
    if start.data.startswith(MAGIC):
        raise InputError("it is a .goby archive already: use recode")
    for name, sniffer in _SNIFFERS:
        if sniffer(start):
            return name
    if re.match(r"\s*(\{|\[\s*(\{|\]|$))", start.record_line(0)):
        raise InputError("JSON records need their schema: give --schema FILE.proto and --message NAME")
    if re.match(r"\s*<(!doctype|html|\?xml)", start.record_line(0), re.IGNORECASE):
        raise InputError("line 1: this is a web page, not data: the download may have failed")
    raise InputError(f"line 1: the format is not recognized: it starts with {start.data[:20]!r}")


def is_empty(source: Input, schema: Schema | None) -> bool:
    """Whether it has no records, and so fits any format.

    An empty file with a suffix of the original Goby is left by a failed run of it, so it is read and refused.
    """
    if output_format(source.name) in _LEGACY:
        return False
    return is_blank(Start(source.start)) if schema is None else not source.start


def own_format(shared: str, reading: Reading, schema: Schema | None, source: Input) -> str:
    """Return the format of one of several inputs. An empty one has the `shared` format."""
    return shared if is_empty(source, schema) else _input_format(source, reading.format, schema)


def shared_format(
    paths: Sequence[str], peek: Callable[[str], Input], reading: Reading, schema: Schema | None, before: Header | None
) -> Format:
    """Return the row that the inputs are read by. `before` is the header of an archive that is appended to."""
    name, kind = _first_format(map(peek, paths), reading, schema, before), reading.kind
    if name == "qual" and kind == "genome":
        name = "fasta"
    if name == "fasta" and kind not in ("reads", "genome"):
        has_qual = len(paths) == 2 and _input_format(peek(paths[1]), reading.format, None) == "qual"
        are_reads = reading.paired or has_qual or (len(paths) == 1 and is_fasta_of_reads(Start(peek(paths[0]).start)))
        kind = "reads" if are_reads else "genome"
    return format_named(name, kind)


def _first_format(sources: Iterable[Input], reading: Reading, schema: Schema | None, before: Header | None) -> str:
    """Return the format of the first input that is not empty. If all are, go by the flags and the names."""
    empty = []
    for source in sources:
        if reading.format or not is_empty(source, schema):
            return _input_format(source, reading.format, schema)
        empty.append(source)
    named = output_format(empty[0].name)
    if schema is not None:
        return "json" if named == "json" else "protobuf"
    if before is not None and reading.kind == "alignments":
        return "sam"
    stated = named if before is None else before.source.format
    return "fasta" if reading.kind == "genome" or stated == "fasta" else "fastq"
