"""Tells a file's format: an input's from its content, an output's from its name."""

import os
import re

from goby_py.container.framing import MAGIC
from goby_py.errors import InputError
from goby_py.io.encodings import detect_encoding
from goby_py.sequences.samples import COMPRESSION_SUFFIXES, FASTA_SUFFIXES

_MAGICS = {b"BAM\x01": "bam", b"CRAM": "cram", MAGIC: "goby"}
LEGACY = "legacy"
"""A file of the original Goby. Its first chunk tells whether it is compact-reads or entries."""
_LEGACY_CHUNK = re.compile(rb"[\xfa-\xff]\xff{7}")
_MAF_HEADER = re.compile(r"##maf\b|# LAST version ")
_MAF_BLOCK = re.compile(r"a(\s+\w+=\S*)*\s*")
_SUFFIXES = {
    ".bam": "bam",
    ".sam": "sam",
    ".cram": "cram",
    ".fq": "fastq",
    ".fastq": "fastq",
    **dict.fromkeys(FASTA_SUFFIXES, "fasta"),
    ".qual": "qual",
    ".compact-reads": "compact-reads",
    ".entries": "entries",
    ".parquet": "parquet",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".pb": "protobuf",
    ".binpb": "protobuf",
}
_SAM_HEADER = re.compile(r"@(HD|SQ|RG|PG|CO)(\t|$)")
_SAM_COLUMNS = 11
_QUALITY_VALUES = re.compile(r"\s*-?\d{1,3}(\s+-?\d{1,3})*\s*")
_COLOURS = re.compile(r"[ACGT][0-3.]+\s*")
_MANY_RECORDS = 50


def first_lines(start: bytes) -> list[str]:
    """Return the lines that are not blank, whatever the encoding and the line ends."""
    text = start.decode(detect_encoding(start)[0], "replace").removeprefix("\ufeff")
    return [line for line in re.split("[\r\n]+", text) if line.strip()]


def is_blank(start: bytes) -> bool:
    """Whether text has no records, and so nothing that tells its format."""
    return all(line[0] in ";#" and not _MAF_HEADER.match(line) for line in first_lines(start))


def input_format(start: bytes) -> str:
    """`start` is the beginning of the content."""
    for magic, name in _MAGICS.items():
        if start.startswith(magic) and (name != "cram" or start[4:5] < b"\t"):
            return name
    if _LEGACY_CHUNK.match(start):
        return LEGACY
    lines = first_lines(start) or [""]
    if _MAF_HEADER.match(lines[0]):
        return "maf"
    looks_like_fastq = lines[0].startswith("@") and "".join(lines[2:3]).startswith("+") and "\t" not in lines[1]
    if _SAM_HEADER.match(lines[0]) and not looks_like_fastq:
        return "sam"
    lines = [line for line in lines if line[:1] not in (";", "#")] or [""]
    if lines[0].startswith("@") or not lines[0]:
        return "fastq"
    if lines[0].startswith(">"):
        return "qual" if any(map(_QUALITY_VALUES.fullmatch, lines[1:2])) else "fasta"
    if _MAF_BLOCK.fullmatch(lines[0]) and "".join(lines[1:2]).startswith(("s ", "s\t")):
        return "maf"
    if lines[0].count("\t") >= _SAM_COLUMNS - 1:
        return "sam"
    if re.match(r"\s*(\{|\[\s*(\{|\]|$))", lines[0]):
        raise InputError("JSON records need their schema: give --schema FILE.proto and --message NAME")
    if re.match(r"\s*<(!doctype|html|\?xml)", lines[0], re.IGNORECASE):
        raise InputError("line 1: this is a web page, not data: the download may have failed")
    raise InputError(f"line 1: the format is not recognized: it starts with {start[:20]!r}")


def fasta_kind(start: bytes) -> str:
    """FASTA is a genome, unless its start has many records, which are therefore short, or is in colour space."""
    lines = first_lines(start)
    many = sum(line.startswith(">") for line in lines) >= _MANY_RECORDS
    first = next((line for line in lines if line[0] not in ">;#"), "")
    return "reads" if many or _COLOURS.fullmatch(first) else "genome"


def records_format(start: bytes) -> str:
    """Tell JSON lines from length-delimited protobuf, whose first length may happen to be a brace."""
    line = (first_lines(start) or [""])[0]
    return "json" if re.match(r'\s*\{\s*("|\}\s*$|[ -~]*$)', line) and not re.search("[\0-\x08]", line) else "protobuf"


def output_format(path: str) -> str | None:
    stem, suffix = os.path.splitext(path.lower())
    return _SUFFIXES.get(os.path.splitext(stem)[1] if suffix in COMPRESSION_SUFFIXES else suffix)
