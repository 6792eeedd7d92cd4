"""Tags as an entry holds them: in SAM's text form."""

import re

import numpy as np

from goby_py.errors import InputError
from goby_py.schemas.alignments_pb2 import Alignment, Tag
from goby_py.sequences.alignments import ARRAY_TAG
from goby_tools.alignments.edits import add_integer_tag, add_text_tag
from goby_tools.message_text import raw, shown

_TAG = re.compile(rb"([!-~]{2}):([AZHifdB]):(.*)", re.DOTALL)
_ELEMENTS = {b"c": "i1", b"C": "u1", b"s": "i2", b"S": "u2", b"i": "i4", b"I": "u4"}
_TEXTS = {b"A": Tag.CHARACTER, b"Z": Tag.STRING, b"H": Tag.HEX}


def add_tag(record: Alignment, text: bytes) -> None:
    try:
        if (parts := _TAG.fullmatch(text)) is None or (parts[2] == b"A" and len(parts[3]) != 1):
            raise ValueError
        name, letter, value = parts[1].decode(), parts[2], parts[3]
        if letter in _TEXTS:
            add_text_tag(record, name, value, _TEXTS[letter])
        elif letter == b"i":
            add_integer_tag(record, name, int(value))
        elif letter == b"f":
            record.tags.add(name=name, type=Tag.FLOAT, real=float(value))
        elif letter == b"d":
            record.tags.add(name=name, type=Tag.DOUBLE, wide_real=float(value))
        else:
            _add_array(record, name, *value.split(b","))
    except (ValueError, KeyError, OverflowError):
        raise InputError(f"expected a SAM tag, found {shown(text)}") from None


def _add_array(record: Alignment, name: str, letter: bytes, *items: bytes) -> None:
    if letter == b"f":
        record.tags.add(name=name, type=Tag.FLOAT_ARRAY, reals=map(float, items))
    else:
        integers = np.array(list(map(int, items)), _ELEMENTS[letter]).tolist()
        record.tags.add(name=name, type=Tag.Type.Name(ARRAY_TAG + ord(letter)), integers=integers)


def tag_text(tag: Tag) -> bytes:
    if tag.type in _TEXTS.values():
        value = b"%c:%b" % (tag.type, raw(tag.text))
    elif tag.type == Tag.FLOAT:
        value = b"f:" + _real(tag.real)
    elif tag.type == Tag.DOUBLE:
        value = b"d:%r" % tag.wide_real
    elif tag.type > ARRAY_TAG:
        items = [*map(_real, tag.reals), *(b"%d" % integer for integer in tag.integers)]
        value = b",".join([b"B:%c" % (tag.type - ARRAY_TAG), *items])
    else:
        value = b"i:%d" % tag.integer
    return b"%b:%b" % (raw(tag.name), value)


def _real(value: float) -> bytes:
    """Return the fewest digits that give the same 32 bits."""
    return str(np.float32(value)).encode()
