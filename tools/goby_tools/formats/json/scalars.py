"""Turns one JSON value into that of a scalar field, or refuses it if the field would hold something else."""

import binascii
import json
import math
import re
import struct
import sys
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any, NamedTuple

from google.protobuf.descriptor import EnumDescriptor, FieldDescriptor


class Number(str):
    """A JSON number as it was written, so that no digit is lost before its field's type is known."""

    __slots__ = ()


class Refusal(Exception):
    """`path` gains a part from each message and list that the refusal passes on its way out."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.path = ""

    def within(self, part: str) -> "Refusal":
        self.path = part + self.path
        return self


Roundings = list[str]
"""Gains a line for each number that has more digits than its field keeps."""
Convert = Callable[[Any, Roundings], Any]

_MOST_SHOWN = 40
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_WRAPPED_BASE64 = re.compile(r"(?:(?:\S{76}|\S{64}|\S{60})\r?\n)*\S*(?:\r?\n)?")
_URL_SAFE = str.maketrans("-_", "+/")
_FLOAT32 = struct.Struct("<f")
_F = FieldDescriptor
_RANGES = {
    _F.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    _F.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    _F.CPPTYPE_UINT32: (0, 2**32 - 1),
    _F.CPPTYPE_UINT64: (0, 2**64 - 1),
}


def shown(value: Any) -> str:
    if isinstance(value, tuple | list):
        return "an object" if isinstance(value, tuple) else "an array"
    text = value if type(value) is Number else json.dumps(value, ensure_ascii=False)
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= _MOST_SHOWN else f"{text[:_MOST_SHOWN]}..."


def unexpected(wanted: str, value: Any) -> Refusal:
    return Refusal(f"expected {wanted}, found {shown(value)}")


def converter(field: FieldDescriptor) -> Convert:
    if field.enum_type is not None:
        return partial(_enum, field.enum_type, {value.name: value.number for value in field.enum_type.values})
    if field.cpp_type in _RANGES:
        return partial(_integer, *_RANGES[field.cpp_type])
    others: dict[int, Convert] = {
        _F.TYPE_DOUBLE: to_double,
        _F.TYPE_FLOAT: _to_float,
        _F.TYPE_BOOL: _to_bool,
        _F.TYPE_STRING: to_string,
        _F.TYPE_BYTES: _to_bytes,
    }
    return others[field.type]


def key_converter(field: FieldDescriptor) -> Convert:
    if field.type == _F.TYPE_BOOL:
        return lambda key, roundings: _to_bool({"true": True, "false": False}.get(key, key), roundings)
    return converter(field)


def _decimal(value: Any, wanted: str) -> Decimal:
    if not isinstance(value, str) or not _DECIMAL.fullmatch(value):
        raise unexpected(wanted, value)
    try:
        return Decimal(value)
    except InvalidOperation:
        raise Refusal(f"the exponent of {shown(value)} is out of range") from None


def _integer(least: int, most: int, value: Any, _: Roundings) -> int:
    is_plain = isinstance(value, str) and len(value) <= 20 and value.isascii() and value.removeprefix("-").isdigit()
    exact = int(value) if is_plain else _decimal(value, "an integer")
    if not least <= exact <= most:
        raise Refusal(f"{shown(value)} is outside the field's range, {least} to {most}")
    if (whole := int(exact)) != exact:
        raise unexpected("an integer", value)
    return whole


def _enum(enum: EnumDescriptor, numbers: dict[str, int], value: Any, roundings: Roundings) -> int:
    if type(value) is str and value in numbers:
        return numbers[value]
    if value is None and enum.full_name == "google.protobuf.NullValue":
        return 0
    if isinstance(value, str) and _DECIMAL.fullmatch(value):
        number = _integer(*_RANGES[_F.CPPTYPE_INT32], value, roundings)
        if not enum.is_closed or number in enum.values_by_number:
            return number
    raise unexpected(f"a value of the enum {enum.full_name}", value)


class _Precision(NamedTuple):
    name: str
    least_normal: float
    whole_up_to: int
    """Every integer up to this one is held."""
    nearest: Callable[[float], float]
    printed: Callable[[float], str]


def _nearest_float(number: float) -> float:
    try:
        return _FLOAT32.unpack(_FLOAT32.pack(number))[0]
    except OverflowError:
        return math.inf


def _printed_float(number: float) -> str:
    texts = (f"{number:.{digits}g}" for digits in range(6, 10))
    return repr(float(next(text for text in texts if _nearest_float(float(text)) == number)))


_SINGLE = _Precision("float", 2.0**-126, 2**24, _nearest_float, _printed_float)
_DOUBLE = _Precision("double", sys.float_info.min, 2**53, float, repr)


def to_double(value: Any, roundings: Roundings) -> float:
    if type(value) is Number:
        number = float(value)
        # A double keeps any 15 digits within its normal range.
        if (len(value) <= 15 and 1e-300 < abs(number) < 1e300) or (repr(number) == value):
            return number
    return _real(_DOUBLE, value, roundings)


def _to_float(value: Any, roundings: Roundings) -> float:
    if type(value) is Number and 1e-37 < abs(number := float(value)) < 1e38:
        # A float keeps any 6 digits within its normal range.
        digits = len(value.lstrip("-0.").replace(".", ""))
        if digits <= 6 or f"{_nearest_float(number):.{digits}g}" == value:
            return number
    return _real(_SINGLE, value, roundings)


def _real(precision: _Precision, value: Any, roundings: Roundings) -> float:
    """Rounding a fraction is accepted. Overflow, underflow and a changed whole number are refused."""
    if isinstance(value, str) and _NOT_FINITE.fullmatch(value):
        if type(value) is Number:
            raise Refusal(f'{value} is not a JSON number: write "{value}", in quotes')
        return float(value)
    exact = _decimal(value, "a number")
    held = precision.nearest(float(value))
    if math.isinf(held):
        raise Refusal(f"{shown(value)} is too large for a {precision.name}")
    if exact == Decimal(held):
        return held
    if held == 0:
        raise Refusal(f"{shown(value)} is too small for a {precision.name}, and would become 0")
    _, digits, last_place = exact.as_tuple()
    if Decimal(f"{held:.{len(digits) - 1}e}") == exact or Decimal(printed := precision.printed(held)) == exact:
        return held
    change = f"{shown(value)} has more digits than a {precision.name} keeps"
    if abs(held) < precision.least_normal or (abs(held) >= precision.whole_up_to and int(last_place) <= 0):
        raise Refusal(f"{change}, and would become {printed}")
    roundings.append(f"{change}, and became {printed}")
    return held


def _to_bool(value: Any, _: Roundings) -> bool:
    if type(value) is not bool:
        raise unexpected("true or false", value)
    return value


def to_string(value: Any, _: Roundings) -> str:
    if type(value) is not str:
        raise unexpected("a string", value)
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise Refusal(f"{shown(value)} has half of a surrogate pair, which UTF-8 cannot hold") from None
    return value


def _to_bytes(value: Any, _: Roundings) -> bytes:
    """Take either alphabet, with or without padding and wrapping, if encoding the bytes gives the same letters."""
    if type(value) is str:
        text = "".join(value.split()) if "\n" in value and _WRAPPED_BASE64.fullmatch(value) else value
        if "+" not in text and "/" not in text:
            text = text.translate(_URL_SAFE)
        if not text.endswith("="):
            text += "=" * (-len(text) % 4)
        try:
            data = binascii.a2b_base64(text)
        except ValueError:
            raise unexpected("bytes in base64", value) from None
        if binascii.b2a_base64(data, newline=False).decode() == text:
            return data
    raise unexpected("bytes in base64", value)
