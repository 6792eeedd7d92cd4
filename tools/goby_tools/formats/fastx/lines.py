"""What the kernels for these formats share."""

from goby_py.kernels.arrays import Bytes
from goby_py.kernels.intrinsics import find_byte, load
from goby_py.kernels.jit import helper

FASTQ, FASTA, QUAL, GENOME = range(4)
FORMATS = {"fastq": FASTQ, "fasta": FASTA, "qual": QUAL}

LINE_FEED, RETURN, SPACE, PERCENT, PLUS, MINUS, ZERO, NINE = b"\n\r %+-09"
AT_SIGN, GREATER, SEMICOLON, HASH = b"@>;#"
QUALITY_OFFSET = 33
NO_VALUE = 255
"""Stands for -1 in a .qual file."""

# The letters that end a layout's directives.
NAME, DESCRIPTION, BASES, QUALITIES, VALUES = b"ndbqv"
LINES, RETURN_LINES, MAC_LINES = b"LWM"

USUAL_LAYOUTS = {FASTQ: b"@%n\n%b\n+\n%q\n", FASTA: b">%n\n%b\n", QUAL: b">%n\n%v\n", GENOME: b"%60L"}


@helper
def line_at(data: Bytes, at: int, end: int, newline: int) -> tuple[int, int]:
    """Return where the line's text stops, and where the next line starts."""
    stop = find_byte(data, at, end, newline)
    following = min(stop + 1, end)
    return stop - (stop > at and load(data, stop - 1) == RETURN), following


@helper
def skip_space(data: Bytes, at: int, end: int) -> int:
    while at < end and load(data, at) <= SPACE:
        at += 1
    return at


@helper
def skip_word(data: Bytes, at: int, end: int) -> int:
    while at < end and load(data, at) > SPACE:
        at += 1
    return at
