"""Finds codecs through entry points, and imports each on first use.

An entry point is named `NAME.ID`, so that a clash is seen, and a codec found, without importing any.
"""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

from goby_py.errors import UnsupportedError, UsageError
from goby_py.plugins.codec import Codec

GROUP = "goby_py.codecs"
IDS = range(1, 1 << 16)


class Registration(NamedTuple):
    name: str
    id: int
    entry_point: EntryPoint

    @property
    def origin(self) -> str:
        return self.entry_point.dist.name if self.entry_point.dist else self.entry_point.value

    def load(self) -> type[Codec]:
        try:
            codec = self.entry_point.load()
        except Exception as error:
            raise UnsupportedError(f"codec {self.name} from {self.origin} failed to load ({error})") from error
        if not (isinstance(codec, type) and issubclass(codec, Codec)) or (codec.name, codec.id) != self[:2]:
            raise UnsupportedError(
                f"{self.entry_point.value} from {self.origin} is not a Codec named {self.name} with id {self.id}"
            )
        return codec


@cache
def registrations() -> tuple[Registration, ...]:
    found: list[Registration] = []
    for point in entry_points(group=GROUP):
        name, _, number = point.name.rpartition(".")
        if not name or not number.isdecimal() or int(number) not in IDS:
            raise UnsupportedError(f"the codec entry point {point.name!r} ({point.value}) is not named NAME.ID")
        new = Registration(name, int(number), point)
        for old in found:
            if old.id == new.id or old.name == new.name:
                taken = f"id {new.id}" if old.id == new.id else "their name"
                raise UnsupportedError(
                    f"codecs {old.name} from {old.origin} and {new.name} from {new.origin} "
                    f"clash over {taken}: uninstall one"
                )
        found.append(new)
    return tuple(sorted(found, key=lambda registration: registration.id))


def codec_named(name: str) -> type[Codec]:
    for registration in registrations():
        if registration.name == name:
            return registration.load()
    installed = ", ".join(registration.name for registration in registrations())
    raise UsageError(f"there is no codec {name!r}; the installed ones are: {installed}")


@cache
def decoder_for(codec_id: int, name: str) -> Codec:
    for registration in registrations():
        if (registration.id, registration.name) == (codec_id, name):
            return registration.load()()
    raise UnsupportedError(
        f"codec {name!r} (id {codec_id}) is not installed: install the plug-in that has it, or upgrade goby-py",
        "codec-known",
    )
