"""Reads text as people save it: with a byte-order mark, in UTF-16 or UTF-32, with any line ends."""

import codecs
from collections.abc import Iterable, Iterator

from goby_py.errors import InputError
from goby_py.io.compression import peek

# Longest first: the UTF-32 mark starts with the UTF-16 one.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
ENCODINGS = frozenset(_MARKS.values())
_UNMARKED_SAMPLE = 8


def detect_encoding(start: bytes) -> tuple[str, bool]:
    """Return the encoding and whether a byte-order mark names it. "utf-8" stands for any 8-bit text."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, True
    sample = start[:_UNMARKED_SAMPLE]
    for encoding, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(sample) >= 4 and not any(sample[zeros::2]) and all(sample[letters::2]):
            return encoding, False
    return "utf-8", False


def as_utf8(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Drop the byte-order mark and turn UTF-16 or UTF-32 into UTF-8. 8-bit text passes unchanged."""
    start, blocks = peek(blocks, _UNMARKED_SAMPLE)
    encoding, marked = detect_encoding(start)
    skip = len("\ufeff".encode(encoding)) if marked else 0
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in blocks:
            block, skip = block[skip:], max(skip - len(block), 0)
            yield block if encoding == "utf-8" else decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise InputError(f"the text is not valid {encoding.upper()} ({error.reason})") from None


def whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the text in pieces that each end a line, with every line end turned into a line feed."""
    held: list[bytes] = []
    after_return = False
    for block in filter(None, as_utf8(blocks)):
        block, after_return = block.removeprefix(b"\n") if after_return else block, block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if end:
            yield b"".join([*held, block[:end]])
            held = []
        held.append(block[end:])
    if any(held):
        yield b"".join([*held, b"\n"])
