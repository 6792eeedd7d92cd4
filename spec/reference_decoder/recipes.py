"""models.md: the three kinds of recipe. Each module of models registers its models in these tables."""

from collections.abc import Callable
from typing import Any, TypeVar

from basics import Cursor, Numbers, Strings, i64, require, within
from sources import Sources

Model = TypeVar("Model", bound=Callable[..., Any])

NUMBER_MODELS: dict[int, Callable[[Cursor, Sources], Numbers]] = {}
STRING_MODELS: dict[int, Callable[[Cursor, Sources], Strings]] = {}
BYTE_MODELS: dict[int, Callable[[Cursor, Numbers, Sources], bytes]] = {}


def model(kind: dict[int, Any], number: int) -> Callable[[Model], Model]:
    def register(function: Model) -> Model:
        kind[number] = function
        return function

    return register


def run(kind: dict[int, Any], cursor: Cursor, *arguments: object) -> Any:
    number = cursor.number()
    require(number in kind, "model", f"model {number} is unknown, or of another kind")
    cursor.depth += 1
    within([cursor.depth - (number == 0)], 48)
    result = kind[number](cursor, *arguments)
    cursor.depth -= 1
    return result


def numbers(cursor: Cursor, sources: Sources) -> Numbers:
    return [i64(value) for value in run(NUMBER_MODELS, cursor, sources)] if sources.rows else []


def strings(cursor: Cursor, sources: Sources) -> Strings:
    return list(run(STRING_MODELS, cursor, sources)) if sources.rows else []


def joined_bytes(cursor: Cursor, lengths: Numbers, sources: Sources) -> bytes:
    return bytes(run(BYTE_MODELS, cursor, lengths, sources)) if sum(lengths) else b""
