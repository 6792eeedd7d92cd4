"""The names that archives and their samples are shown under."""

import re
from collections.abc import Container, Sequence
from itertools import count

_MATE = r"(?:(?:R|I|read)\d|[1-4])"
_JOINED_MATES = re.compile(rf"(.*[._-]|)({_MATE}(?:\+{_MATE})+)([._-].*|)", re.IGNORECASE)


def mate_stems(stem: str) -> list[str]:
    """Undo the name that compress gives an archive of mates: s_R1+R2 holds s_R1 and s_R2. Other names give none."""
    found = _JOINED_MATES.fullmatch(stem)
    return list(dict.fromkeys(found[1] + mate + found[3] for mate in found[2].split("+"))) if found else []


def free_name(name: str, taken: Container[str], reserved: Sequence[str] = ()) -> str:
    """Return a name that is one part of a path. A second of the same name gets -2."""
    name = "".join(letter if letter.isprintable() and letter not in "/\\" else "_" for letter in name)
    candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(free for free in candidates if free not in taken and free not in ("", ".", "..", *reserved))
