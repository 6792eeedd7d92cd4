"""Small made-up files of the kinds that trip tools. Those in keep/ must come back exactly; refuse/ must be refused."""

import gzip
import hashlib
import struct
import zlib
from functools import cache

from goby_tools.formats import bgzf

_HEADER = "@HD\tVN:1.6\n@SQ\tSN:ctg\tLN:2000000\n@SQ\tSN:HLA-B*07:02:01\tLN:300\n@RG\tID:lib1\n"
_BLOCKS, _RECORDS_PER_BLOCK = 4, 60


def _bases(count: int) -> str:
    """Unlike the module random, SHAKE gives the same in every Python."""
    return "".join("ACGT"[byte % 4] for byte in hashlib.shake_128(b"bases").digest(count))


def _read(name: str, bases: str = "TGCA", qualities: str | None = None, plus: str = "") -> str:
    return f"@{name}\n{bases}\n+{plus}\n{'F' * len(bases) if qualities is None else qualities}\n"


def _sam(*rows: str, header: str = _HEADER) -> str:
    return header + "".join(row.replace(" ", "\t") + "\n" for row in rows)


def _gzip_member(text: str) -> bytes:
    """One stored block, so that the bytes depend on no library."""
    data = text.encode()
    block = struct.pack("<BHH", 1, len(data), len(data) ^ 0xFFFF) + data
    return b"\x1f\x8b\x08" + bytes(6) + b"\xff" + block + struct.pack("<II", zlib.crc32(data), len(data))


def _bam_blocks() -> list[bytes]:
    """A block for the header, and then blocks of unmapped reads."""
    contents = [b"BAM\1" + bytes(8)]
    for block in range(_BLOCKS):
        records = []
        for number in range(_RECORDS_PER_BLOCK):
            name = b"u%d.%d\0" % (block, number)
            fixed = struct.pack("<iiBBHHHIiii", -1, -1, len(name), 0, 4680, 0, 4, 20, -1, -1, 0)
            body = fixed + name + b"\x12\x48" * 5 + bytes([number]) * 20
            records.append(struct.pack("<I", len(body)) + body)
        contents.append(b"".join(records))
    return [b"".join(bgzf.compress(content, 0)) for content in contents]


_TWO_READS = _read("first tile=7", "GATTACAGAT", "FFFF::,,##") + _read("second", "CCATGGTA", "@@+F+@FF")
"""The second read's qualities look like a title."""


def _reads() -> dict[str, str | bytes]:
    numbers = ("0042", "43", "0", "000", "1.50", "1.5", "-3", "+3", "7" * 32, str(2**32), str(2**64))
    names = [*(f"run_{number}" for number in numbers), "run\tRX:Z:TG  ", ""]
    return {
        "bom.fq": "\ufeff" + _TWO_READS,
        "case-iupac-rna.fq": _read("a", "tgcaNnWSKMYRVHDB-.") + _read("b", "UGCAugca") + _read("c", "NTTN", "F!#!"),
        "colour-space.csfasta": "# Title: slide\n>5_17_90_F3\nT32.1002131\n>5_17_96_F3\nG0011223300\n",
        "crlf.fq": _TWO_READS.replace("\n", "\r\n"),
        "empty-read.fq": _read("a", "") + _read("b", "G", "+") + _read("c", ""),
        "empty.fq": "",
        "full-quality-range.fq": _read("all", _bases(94), "".join(map(chr, range(33, 127)))),
        "gzip-without-suffix.fq": _gzip_member(_TWO_READS),
        "latin1-name.fq": _read("Größe 2").encode("latin-1"),
        "no-final-newline.fq": _TWO_READS[:-1],
        "number-names.fq": "".join(map(_read, names)),
        "plus-line-text.fq": _read("a one", plus="a one") + _read("b") + _read("c three", plus="c"),
        "trailing-blank-lines.fq": _TWO_READS + "\n\n\n",
        "two-gzip-members.fq.gz": _gzip_member(_TWO_READS) + _gzip_member(_read("third")),
        "wrapped.fq": "@a\nTTGCA\nCAGGT\nAC\n+\n+FFFF\n@FFFF\nFF\n" + _read("b"),
    }


def _genomes() -> dict[str, str | bytes]:
    return {
        "crlf-no-final-newline.fa": ">x\r\nTTGCA\r\nCAG\r\n>y\r\nGGT",
        "duplicate-and-empty-records.fa": ">x\nGATC\n>x\nCCCC\n>y\n>\n>z\nNNN\n",
        "masked-iupac-gaps.fa": ";an old comment\n>x\nnnNNtgcaTGCASWBD-*-*Uu\n",
        "protein.fa": ">first\nMDEQWPFHILKRSY*\n>second\nMOUJZBXX\n",
        "ragged.fa": ">x\nTTGCACAG\nTTGCACAGGT\nTTG\n\n>y   spaced \nTG CA\n",
    }


def _alignments() -> dict[str, str | bytes]:
    long_cigar = _sam(f"long 0 ctg 5 50 {'1M1I' * 35_000} * 0 0 {_bases(70_000)} *")
    return {
        "70000-cigar-operations.sam.gz": gzip.compress(long_cigar.encode(), mtime=0),
        "cigar-forms.sam": _sam(
            "nothing 0 ctg 7 50 3H0M4H * 0 0 * *",
            "padded 0 ctg 7 50 1X3=2P2I1M1M * 0 0 TTGCACAG FFFFFFFF",
            "unmapped 4 ctg 7 9 3M * 0 0 TGC FFF",
            "spliced 256 ctg 7 0 3M1500000N3M * 0 0 * *",
            "past-the-end 0 HLA-B*07:02:01 290 50 16M * 0 0 NBDKHYWTVSRGMCA= *",
        ),
        "header-only.sam": _HEADER,
        "mates-disagree.sam": _sam(
            "signs 99 ctg 7 50 6M = 7 -6 TTGCAC FFFFFF",
            "signs 147 ctg 7 50 3M = 7 6 TTG FFF",
            "alone 73 ctg 40 50 1S2M = 40 23 TTG FFF",
            "alone 133 ctg 40 0 * = 40 0 TTG FFF",
            "places 99 ctg 60 50 3M = 70 12 TTG FFF",
            "places 147 ctg 72 50 3M HLA-B*07:02:01 60 -12 TTG FFF",
            "places 2195 ctg 72 50 3M = 60 0 TTG FFF",
        ),
        "md-nm-disagree.sam": _sam(
            "count 0 ctg 7 50 6M * 0 0 TTGCAC FFFFFF MD:Z:6 NM:i:2",
            "neither 0 ctg 7 50 6M * 0 0 TTGCAC FFFFFF",
            "letters 0 ctg 7 50 6M * 0 0 TTGCAC FFFFFF NM:i:0 MD:Z:1g0N3",
            "cut 0 ctg 7 50 6M * 0 0 TTGCAC * MD:Z:70^",
        ),
        "no-header.sam": _sam("bare 4 * 0 0 * * 0 0 TTG FFF", header=""),
        "tag-order.sam": _sam(
            "a 0 ctg 7 50 3M * 0 0 TTG FFF NM:i:0 RG:Z:lib1 ZZ:i:5",
            "b 0 ctg 7 50 3M * 0 0 TTG FFF ZZ:Z:5 ZE:Z: RG:Z:unlisted ZZ:f:-0 ZH:H:C0DE ZB:B:S",
        ),
    }


def _broken() -> dict[str, str | bytes]:
    blocks = _bam_blocks()
    flipped = bytearray(b"".join(blocks) + bgzf.END_MARKER)
    flipped[sum(map(len, blocks[:3])) + len(blocks[3]) // 2] ^= 4
    return {
        "cut-gzip.fq.gz": _gzip_member(_TWO_READS * 20)[:-300],
        "cut-in-quality.fq": _TWO_READS[:-4],
        "flipped-bit.bam": bytes(flipped),
        "no-end-marker.bam": b"".join(blocks),
        "web-page.fq": "<html>\n<body>403 Forbidden</body>\n</html>\n",
    }


@cache
def files() -> dict[str, bytes]:
    folders = {"keep": _reads() | _genomes() | _alignments(), "refuse": _broken()}
    return {
        f"{folder}/{name}": data.encode() if isinstance(data, str) else data
        for folder, named in folders.items()
        for name, data in named.items()
    }
