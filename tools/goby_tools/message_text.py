"""Reads and sets the string fields of messages, whose bytes need not be UTF-8."""

from google.protobuf.message import Message

_LENGTH_DELIMITED = 2


def raw(text: str | bytes) -> bytes:
    """A string field comes as bytes if it is not UTF-8."""
    return text.encode() if isinstance(text, str) else text


def shown(text: bytes) -> str:
    """Return the start of some input, fit for an error message."""
    return repr(text[:60])[1:]


def set_text(message: Message, field: str, text: bytes) -> None:
    """The runtime parses a proto2 string that is not UTF-8, but does not let one be assigned."""
    if text.isascii():
        setattr(message, field, text)
    else:
        key = message.DESCRIPTOR.fields_by_name[field].number << 3 | _LENGTH_DELIMITED
        message.MergeFromString(varint(key) + varint(len(text)) + text)


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)
