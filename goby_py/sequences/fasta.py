"""The sequences of a FASTA reference."""

import mmap
import os
import re
from collections.abc import Iterator
from functools import partial

from goby_py.errors import InputError
from goby_py.io.compression import BLOCK_SIZE, decompressed, is_compressed, read_blocks
from goby_py.io.encodings import detect_encoding, whole_lines
from goby_py.sequences.contig import Contig, Spool, slices
from goby_py.sequences.fasta_index import FastaIndex, Span
from goby_py.sequences.mapped_contig import MappedContig, let_go

# A shorter sequence is digested and copied in less time than its index is worth.
LEAST_MAPPED = 1 << 20
_NAME = re.compile(rb"[ \t]*(\S*)[^\r\n]*")


def read_fasta(path: str, spool: Spool) -> list[Contig]:
    text: bytes | mmap.mmap
    index = None
    with open(path, "rb") as file:
        start = file.peek(8)
        if os.path.isfile(path) and start and not is_compressed(start) and detect_encoding(start) == ("utf-8", False):
            status, text = os.fstat(file.fileno()), mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            index = FastaIndex(path, status) if len(text) >= LEAST_MAPPED else None
        else:
            text = spool.keep(whole_lines(decompressed(read_blocks(file))))
    if index is None or (spans := index.spans()) is None:
        spans = list(_spans(text))
        if index is not None:
            index.keep_spans(spans)
    return [
        MappedContig(span, text, index, spool)
        if index is not None and span.end - span.start >= LEAST_MAPPED
        else Contig(span.name, partial(slices, text, span.start, span.end), span.end - span.start, spool)
        for span in spans
    ]


def _spans(text: bytes | mmap.mmap) -> Iterator[Span]:
    at = text.find(b">", 0, BLOCK_SIZE)
    if at < 0 or any(line.strip() and line[:1] != b";" for line in text[:at].splitlines()):
        raise InputError(f"not a FASTA reference: expected '>', found {text[:20]!r}")
    while at < len(text):
        title = _NAME.match(text, at + 1)
        assert title is not None
        at = _next_title(text, title.end())
        yield Span(title[1].decode(errors="replace"), title.end(), at)


def _next_title(text: bytes | mmap.mmap, start: int) -> int:
    while start < len(text):
        end = min(start + 16 * BLOCK_SIZE, len(text))
        at = text.find(b">", start, end)
        if at < 0:
            let_go(text, start, end)
        elif text[at - 1] in b"\r\n":
            return at
        start = end if at < 0 else at + 1
    return len(text)
