"""Recognizes formats by the start of their content.

Binary formats are tried first. No text is accepted by two sniffers of text formats, so their order does not matter.
"""

import re
from functools import cached_property

from goby_py.io.encodings import detect_encoding

_LEGACY_CHUNK = re.compile(rb"[\xfa-\xff]\xff{7}")
_MAF_HEADER = re.compile(r"##maf\b|# LAST version ")
_MAF_BLOCK = re.compile(r"a(\s+\w+=\S*)*\s*")
_SAM_HEADER = re.compile(r"@(HD|SQ|RG|PG|CO)(\t|$)")
_SAM_COLUMNS = 11
_QUALITY_VALUES = re.compile(r"\s*-?\d{1,3}(\s+-?\d{1,3})*\s*")
_COLOURS = re.compile(r"[ACGT][0-3.]+\s*")
_MANY_RECORDS = 50


class Start:
    """The start of a file's content."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @cached_property
    def lines(self) -> list[str]:
        """The lines that are not blank, whatever the encoding and the line ends."""
        text = self.data.decode(detect_encoding(self.data)[0], "replace").removeprefix("\ufeff")
        return [line for line in re.split("[\r\n]+", text) if line.strip()]

    @cached_property
    def record_lines(self) -> list[str]:
        """Those of the lines that are not comments."""
        return [line for line in self.lines if line[0] not in ";#"]

    def line(self, number: int) -> str:
        return "".join(self.lines[number : number + 1])

    def record_line(self, number: int) -> str:
        return "".join(self.record_lines[number : number + 1])


def is_bam(start: Start) -> bool:
    return start.data.startswith(b"BAM\x01")


def is_cram(start: Start) -> bool:
    """The byte after the magic is a version. In SAM whose first read's name starts with CRAM, it is text."""
    return start.data.startswith(b"CRAM") and start.data[4:5] < b"\t"


def is_legacy(start: Start) -> bool:
    """Both formats of the original Goby start alike. Their first record tells them apart."""
    return bool(_LEGACY_CHUNK.match(start.data))


def is_maf(start: Start) -> bool:
    has_block = _MAF_BLOCK.fullmatch(start.record_line(0)) and start.record_line(1).startswith(("s ", "s\t"))
    return bool(_MAF_HEADER.match(start.line(0)) or has_block)


def is_sam(start: Start) -> bool:
    if _SAM_HEADER.match(start.line(0)):
        # A read in FASTQ may be named like a header line.
        return not (start.line(2).startswith("+") and "\t" not in start.line(1))
    first = start.record_line(0)
    return first.count("\t") >= _SAM_COLUMNS - 1 and not first.startswith(("@", ">")) and not is_maf(start)


def is_fastq(start: Start) -> bool:
    """Text with no records counts as FASTQ."""
    return start.record_line(0)[:1] in ("@", "") and not (is_sam(start) or is_maf(start))


def _has_fasta_title(start: Start) -> bool:
    return start.record_line(0).startswith(">") and not is_maf(start)


def is_qual(start: Start) -> bool:
    return _has_fasta_title(start) and bool(_QUALITY_VALUES.fullmatch(start.record_line(1)))


def is_fasta(start: Start) -> bool:
    return _has_fasta_title(start) and not is_qual(start)


def is_fasta_of_reads(start: Start) -> bool:
    """Whether FASTA starts with many records, which must then be short, or is in colour space."""
    many = sum(line.startswith(">") for line in start.lines) >= _MANY_RECORDS
    first = next((line for line in start.record_lines if line[0] != ">"), "")
    return many or bool(_COLOURS.fullmatch(first))


def is_json_lines(start: Start) -> bool:
    """Tell JSON lines from length-delimited protobuf, whose first length may happen to be a brace."""
    line = start.line(0)
    return bool(re.match(r'\s*\{\s*("|\}\s*$|[ -~]*$)', line)) and not re.search("[\0-\x08]", line)


def is_blank(start: Start) -> bool:
    """Whether text has no records, and so nothing that tells its format."""
    return not start.record_lines and not any(map(_MAF_HEADER.match, start.lines))
