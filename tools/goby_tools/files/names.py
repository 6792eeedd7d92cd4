"""The names that archives and their samples are shown under."""

from collections.abc import Container, Sequence
from itertools import count


def free_name(name: str, taken: Container[str], reserved: Sequence[str] = ()) -> str:
    """Return a name that is one part of a path. A second of the same name gets -2."""
    name = "".join(letter if letter.isprintable() and letter not in "/\\" else "_" for letter in name)
    candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(free for free in candidates if free not in taken and free not in ("", ".", "..", *reserved))
