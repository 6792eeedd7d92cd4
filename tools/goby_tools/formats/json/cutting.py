"""Cuts JSON text into records: its lines, its values that each take several lines, or the elements of its array."""

import re
from collections.abc import Iterable, Iterator

from goby_py import limits
from goby_py.errors import InputError
from goby_py.io.encodings import as_utf8, detect_encoding, whole_lines

_OPEN_STRING = rb'"(?:[^"\\\r\n]++|\\[^\r\n])*+'
_STRING = re.compile(_OPEN_STRING + b'"')
_TO_BRACKET = re.compile(rb'(?:[^"{}\[\]]++|%s")*+' % _OPEN_STRING)
_SCALAR = re.compile(rb'%s["\\]?|.[^\s,\]]*+' % _OPEN_STRING, re.DOTALL)
_CLOSING = {b"{": b"}", b"[": b"]"}
_BLANKS = re.compile(rb"[ \t\r\n]*+")


def start_as_text(start: bytes) -> str:
    return start.decode(detect_encoding(start)[0], "replace").removeprefix("\ufeff").lstrip(" \t\r\n")


def json_records(start: bytes, content: Iterable[bytes], may_be_arrays: bool) -> Iterator[tuple[int, bytes]]:
    """Yield each record with the number of its first line. With `may_be_arrays`, an array is one record."""
    first, *rest = re.split(b"[\r\n]", start_as_text(start).encode(), maxsplit=1)
    bare = _STRING.sub(b"", first)
    goes_on = bare.count(b"{") + bare.count(b"[") > bare.count(b"}") + bare.count(b"]")
    if (rest and goes_on) or (first.startswith(b"[") and not may_be_arrays):
        return _values(_Scanner(content), may_be_arrays)
    lines = (line for block in whole_lines(content) for line in block[:-1].split(b"\n"))
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _values(text: "_Scanner", may_be_arrays: bool) -> Iterator[tuple[int, bytes]]:
    while mark := text.next_mark():
        if mark == b"[" and not may_be_arrays:
            yield from _elements(text)
        else:
            yield text.line, text.value()


def _elements(text: "_Scanner") -> Iterator[tuple[int, bytes]]:
    text.take(1)
    is_first = True
    while (mark := text.next_mark()) != b"]":
        if mark and not is_first:
            if mark != b",":
                raise InputError(f"line {text.line}: expected a comma or the end of the JSON array")
            text.take(1)
            mark = text.next_mark()
        if not mark:
            raise InputError(f"line {text.line}: the file is cut short within its JSON array")
        if mark in b",]":
            raise InputError(f"line {text.line}: the JSON array has a comma too many")
        yield text.line, text.value()
        is_first = False
    text.take(1)


class _Scanner:
    """Finds where values end by their brackets and quotes. The parser of each one reports any other fault."""

    def __init__(self, content: Iterable[bytes]) -> None:
        self.line = 1
        self._blocks = filter(None, as_utf8(content))
        self._held, self._at = b"", 0

    def next_mark(self) -> bytes:
        """Skip blanks, and return the byte after them without taking it."""
        self.take(self._end_of(_BLANKS, 0))
        return self._byte(0)

    def value(self) -> bytes:
        if self._byte(0) not in _CLOSING:
            return self.take(self._end_of(_SCALAR, 0))
        size, awaited = 1, [_CLOSING[self._byte(0)]]
        while awaited:
            size = self._end_of(_TO_BRACKET, size)
            mark = self._byte(size)
            if mark == b'"':
                # The string goes on past what is held, or has no end on its line.
                opening, size = size, self._end_of(_SCALAR, size)
                if self._byte(size) and not _STRING.fullmatch(self._held, self._at + opening, self._at + size):
                    raise self._error(size, "a JSON string has no closing quote")
            elif mark in _CLOSING:
                size += 1
                awaited.append(_CLOSING[mark])
            elif not mark:
                raise self._error(0, "the file is cut short within the record that starts here")
            elif mark == (expected := awaited.pop()):
                size += 1
            else:
                raise self._error(size, f"expected {expected.decode()} in the JSON, found {mark.decode()}")
        return self.take(size)

    def _error(self, offset: int, cause: str) -> InputError:
        self.take(offset)
        return InputError(f"line {self.line}: {cause}")

    def take(self, size: int) -> bytes:
        taken = self._held[self._at : self._at + size]
        self._at += size
        if b"\r" in taken:
            taken = taken.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self.line += taken.count(b"\n")
        return taken

    def _byte(self, offset: int) -> bytes:
        return self._held[self._at + offset : self._at + offset + 1]

    def _end_of(self, pattern: re.Pattern[bytes], offset: int) -> int:
        """Return where a match ends, once more text could not make it longer. Offsets count from the next byte."""
        while True:
            found = pattern.match(self._held, self._at + offset)
            assert found is not None
            if found.end() < len(self._held) or not self._read_more():
                return found.end() - self._at

    def _read_more(self) -> bool:
        """At least double what is held, so that a long value is scanned only a few times."""
        pieces, wanted = [self._held[self._at :]], len(self._held) - self._at
        if wanted > limits.RECORD_BYTES:
            raise self._error(0, "the record that starts here is longer than the limit")
        while wanted >= 0 and (block := next(self._blocks, None)):
            pieces.append(block)
            wanted -= len(block)
        if len(pieces) > 1:
            self._held, self._at = b"".join(pieces), 0
        return len(pieces) > 1
