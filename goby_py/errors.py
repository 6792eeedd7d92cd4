"""The exceptions that bad input raises. Each message is one line: the file, the place, the cause."""

from collections.abc import Iterator
from contextlib import contextmanager


class GobyError(Exception):
    """Base of every error that input, rather than a fault of ours, can cause."""

    def __init__(self, message: str = "", rule: str | None = None) -> None:
        super().__init__(message)
        self.rule = rule
        """The rule in spec/rules.md that an archive breaks, if that is the cause."""


class InputError(GobyError):
    """A foreign file or a record is malformed, or cannot be written in the format asked for."""


class DamagedArchiveError(GobyError):
    """An archive is cut short, fails a checksum or breaks a rule of the format."""


class UnsupportedError(GobyError):
    """An archive needs a format version, feature or codec that this installation lacks."""


class SchemaError(GobyError):
    """A schema does not compile, or is incompatible with the one in the archive."""


class MissingReferenceError(GobyError):
    """The reference is absent, or is not the one that the records were aligned to."""


class UsageError(GobyError, ValueError):
    """An argument or option has no meaning."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any GobyError that passes through."""
    try:
        yield
    except GobyError as error:
        if not str(error).startswith(f"{place}: "):
            error.args = (f"{place}: {error}",)
        raise
