"""The sequences of a FASTA reference."""

import mmap
import os
import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cached_property, partial
from typing import BinaryIO

import xxhash

from goby_py.errors import InputError, located
from goby_py.io.compression import BLOCK_SIZE, decompressed, is_compressed, read_blocks
from goby_py.io.encodings import detect_encoding, whole_lines
from goby_py.sequences.contig import Contig, Copy, Spool, Text, slices
from goby_py.sequences.fasta_index import Fai, FastaIndex, Kept, Span
from goby_py.sequences.mapped_contig import MappedContig, glance_at_lines, let_go
from goby_py.sequences.reference_file import ReferenceFile, in_runs

# A shorter sequence or file is digested and copied in less time than its index is worth.
LEAST_MAPPED = 1 << 20
_START_SIZE = 32
_TITLE = re.compile(rb"[ \t]*(\S*)[^\r\n]*+[^!-~]*+")
_LINE = re.compile(rb"([!-~]*+)[^!-~]*+")
_USUAL_LINE, _LONGEST_WRAPPED = 1 << 8, 1 << 16


def read_fasta(path: str, spool: Spool) -> "FastaFile":
    with open(path, "rb") as file:
        start = file.peek(_START_SIZE)
        if os.path.isfile(path) and start:
            if _is_8_bit(start) and not is_compressed(start):
                return FastaFile(*mapped(path, file), spool)
            if os.path.getsize(path) >= LEAST_MAPPED and (found := _bgzf_file(path, file, spool)):
                return found
        return FastaFile(spool.keep(whole_lines(decompressed(read_blocks(file)))), None, spool)


def _is_8_bit(start: bytes) -> bool:
    return detect_encoding(start) == ("utf-8", False)


def mapped(path: str, file: BinaryIO) -> tuple[bytes | mmap.mmap, FastaIndex | None]:
    """Return a plain file's text, and its index if it is worth one."""
    if (status := os.fstat(file.fileno())).st_size < LEAST_MAPPED:
        return file.read(), None
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), FastaIndex(path, status)


def _bgzf_file(path: str, file: BinaryIO, spool: Spool) -> "FastaFile | None":
    """None for any other compressed file, and for one that only starts as BGZF."""
    from goby_py.io.bgzf_blocks import is_bgzf
    from goby_py.io.bgzf_text import BgzfText, block_table, stated_table

    data, index = mapped(path, file)
    if index is None or not isinstance(data, mmap.mmap) or not is_bgzf(data[:_START_SIZE]):
        return None

    def walked() -> Text:
        if (table := index.part("blocks")) is None:
            index.keep("blocks", table := block_table(path))
        return BgzfText(path, data, table)

    try:
        table = stated_table(path) if os.path.isfile(f"{path}.fai") else None
        text = walked() if table is None else BgzfText(path, data, table)
        start = text[:_START_SIZE]
    except InputError:
        return None
    return FastaFile(text, index, spool, None if table is None else walked) if _is_8_bit(start) else None


class FastaFile(ReferenceFile):
    def __init__(
        self, text: Text, index: FastaIndex | None, spool: Spool, true_text: Callable[[], Text] | None = None
    ) -> None:
        """With `true_text`, `text` rests on a .gzi file, and serves only for what is checked."""
        super().__init__(spool)
        self._text, self._index, self._true_text = text, index, true_text
        self._fai = None if index is None else Fai(index.path)
        self.kept_whole = None if index is None else Kept(index, "whole")
        if self._fai is not None and self._fai.rows:
            _first_title(text)
        else:
            # Workers would each scan it otherwise, and have no room to share its bases.
            self._fai, _ = None, self.contigs if index is None else self._spans

    @cached_property
    def _sound_text(self) -> Text:
        return self._text if self._true_text is None else self._true_text()

    @cached_property
    def _spans(self) -> list[Span]:
        if self._index is None or (spans := self._index.spans()) is None:
            spans = list(_spans(self._sound_text))
            if self._index is not None:
                self._index.keep_spans(spans)
        return spans

    @cached_property
    def _spans_by_name(self) -> dict[str, Span]:
        return {span.name: span for span in reversed(self._spans)}

    def _read(self) -> list[Contig]:
        with located(self._index.path) if self._index else nullcontext():
            return [self._contig(span, self._sound_text) for span in self._spans]

    def _contig(self, span: Span, text: Text) -> Contig:
        if (key := (span, id(text))) not in self.made:
            self.made.setdefault(key, contig_at(span, text, self._index, self.spool))
        return self.made[key]

    def _likely_span(self, name: str, length: int) -> tuple[Span, Text] | None:
        if self._fai is None or self._contigs is not None:
            span = self._spans_by_name.get(name)
            return None if span is None or span.size < length else (span, self._sound_text)
        if (span := self._fai.span(name, length)) is None or span.start >= len(self._text):
            return None
        return Span.of(*span._replace(end=min(span.end, len(self._text)))), self._text

    def likely(self, name: str, length: int) -> Contig | None:
        found = self._likely_span(name, length)
        return None if found is None else self._contig(*found)

    def glance(self, name: str, length: int) -> Copy | None:
        found = None if self._index is None else self._likely_span(name, length)
        return None if found is None else glance_at(*found, length)


def contig_at(span: Span, text: Text, index: FastaIndex | None, spool: Spool) -> Contig:
    kept = None
    if index is not None and span.size >= LEAST_MAPPED:
        key = "-".join(map(str, span[1:]))
        if isinstance(text, bytes | mmap.mmap):
            return MappedContig(span, text, Kept(index, key), spool)
        # A wrong .gzi gives other bases for the same span. Each block has a checksum of its own.
        kept = Kept(index, f"{key}-{xxhash.xxh3_64_hexdigest(text.table)}")
    return Contig(span.name, partial(slices, text, span.start, span.end), span.size, spool, kept)


def glance_at(span: Span, text: Text, length: int) -> Copy | None:
    if span.offset(length - 1) >= span.size:
        return None
    if isinstance(text, bytes | mmap.mmap):
        return partial(glance_at_lines, span, text)
    return in_runs(lambda start, end: text[span.start + span.offset(start) : span.start + span.offset(end - 1) + 1])


def _first_title(text: Text) -> int:
    at = text.find(b">", 0, BLOCK_SIZE)
    if at < 0 or any(line.strip() and line[:1] != b";" for line in text[:at].splitlines()):
        raise InputError(f"not a FASTA reference: expected '>', found {text[:20]!r}")
    return at


def _spans(text: Text) -> Iterator[Span]:
    at = _first_title(text)
    while at < len(text):
        title = _matched(_TITLE, text, at + 1, len(text))
        start = at + 1 + title.end()
        line, at = _matched(_LINE, text, start, _LONGEST_WRAPPED), _next_title(text, start)
        is_wrapped = line.end() < _LONGEST_WRAPPED
        yield Span.of(title[1].decode(errors="replace"), start, at, line.end(1) * is_wrapped, line.end())


def _matched(pattern: re.Pattern[bytes], text: Text, start: int, most: int) -> re.Match[bytes]:
    """Match as if on all the text from `start`, or on about `most` bytes of it."""
    size = _USUAL_LINE
    while True:
        found = pattern.match(text[start : start + size])
        assert found is not None
        if found.end() < size or size >= most:
            return found
        size *= 16


def _next_title(text: Text, start: int) -> int:
    while start < len(text):
        end = min(start + 4 * BLOCK_SIZE, len(text))
        at = text.find(b">", start, end)
        if at < 0 or at // BLOCK_SIZE > start // BLOCK_SIZE:
            let_go(text, max(start - BLOCK_SIZE, 0), end)
        if at >= 0 and text[at - 1 : at] in b"\r\n":
            return at
        start = end if at < 0 else at + 1
    return len(text)
