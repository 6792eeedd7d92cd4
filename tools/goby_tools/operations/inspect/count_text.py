"""What samtools flagstat and idxstats print. It imports no numpy, for start-up time."""

import struct
from collections import Counter
from collections.abc import Mapping

from goby_py.container.index import CONFIDENT_MATE_ELSEWHERE, MATE_ELSEWHERE
from goby_py.sequences.bam_header import BamHeader

_FAILED = 0x200
# Each row's title, the bits that decide it, what those must be, and the row that it is a percentage of.
_ROWS = (
    ("total", 0, 0, ""),
    ("primary", 0x900, 0, ""),
    ("secondary", 0x100, 0x100, ""),
    ("supplementary", 0x900, 0x800, ""),
    ("duplicates", 0x400, 0x400, ""),
    ("primary duplicates", 0xD00, 0x400, ""),
    ("mapped", 0x4, 0, "total"),
    ("primary mapped", 0x904, 0, "primary"),
    ("paired in sequencing", 0x901, 0x1, ""),
    ("read1", 0x941, 0x41, ""),
    ("read2", 0x981, 0x81, ""),
    ("properly paired", 0x907, 0x3, "paired in sequencing"),
    ("with itself and mate mapped", 0x90D, 0x1, ""),
    ("singletons", 0x90D, 0x9, "paired in sequencing"),
    ("with mate mapped to a different chr", 0x90D | MATE_ELSEWHERE, 0x1 | MATE_ELSEWHERE, ""),
    (
        "with mate mapped to a different chr (mapQ>=5)",
        0x90D | CONFIDENT_MATE_ELSEWHERE,
        0x1 | CONFIDENT_MATE_ELSEWHERE,
        "",
    ),
)
_TOTAL = "total (QC-passed reads + QC-failed reads)"


def _single(number: float) -> float:
    return struct.unpack("f", struct.pack("f", number))[0]


def _percentage(part: int, whole: int, sign: str, absent: str) -> str:
    """samtools divides in single precision, which can change the last digit."""
    return f"{_single(_single(part) / _single(whole)) * 100:.2f}{sign}" if whole else absent


def flagstat_text(classes: Mapping[int, int], style: str) -> bytes:
    sides = [
        {
            title: sum(count for number, count in classes.items() if number & (bits | _FAILED) == value | failed)
            for title, bits, value, _ in _ROWS
        }
        for failed in (0, _FAILED)
    ]
    if style == "json":
        return b'{\n "QC-passed reads": { \n%b \n },\n "QC-failed reads": { \n%b \n }\n}\n' % tuple(map(_json, sides))
    lines = []
    for title, _, _, whole in _ROWS:
        passed, failed = (side[title] for side in sides)
        shares = [_percentage(side[title], side[whole], "%", "N/A") for side in sides if whole]
        if style == "tsv":
            lines += [f"{passed}\t{failed}\t{_TOTAL if title == 'total' else title}"]
            lines += ["\t".join([*shares, f"{title} %"])] * bool(whole)
        else:
            shown = f"in {_TOTAL}" if title == "total" else title
            lines += [f"{passed} + {failed} {shown}" + f" ({' : '.join(shares)})" * bool(whole)]
    return "".join(f"{line}\n" for line in lines).encode()


def _json(side: Mapping[str, int]) -> bytes:
    members = []
    for title, _, _, whole in _ROWS:
        members.append(f'  "{title.replace(">=", " >= ")}": {side[title]}')
        if whole:
            members.append(f'  "{title} %": {_percentage(side[title], side[whole], "", "null")}')
    return ", \n".join(members).encode()


def idxstats_text(header: BamHeader, counts: Counter[tuple[int, bool]]) -> bytes:
    """`counts` has the records by reference index and whether they are unmapped."""
    lines = [
        b"%s\t%d\t%d\t%d\n" % (name.rstrip(b"\0"), length, counts[index, False], counts[index, True])
        for index, (name, length) in enumerate(header.sequences)
    ]
    return b"".join([*lines, b"*\t0\t0\t%d\n" % (counts[-1, False] + counts[-1, True])])
