"""What an importer is opened with."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

from goby_py.descriptors.schema import Schema
from goby_py.errors import UsageError
from goby_py.plugins.codec import Resources
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.formats.input import Input
from goby_tools.settings import Reading


class InputFiles:
    """Opens inputs. One that was peeked at stays open until it is taken, since a pipe can be opened only once."""

    def __init__(self, open_input: Callable[[str], Input]) -> None:
        self._open = open_input
        self._peeked: dict[str, Input] = {}

    def peek(self, path: str) -> Input:
        return self._peeked.get(path) or self._peeked.setdefault(path, self._open(path))

    def take(self, path: str) -> Input:
        return self._peeked.pop(path, None) or self._open(path)


@dataclass(frozen=True)
class ImportRequest:
    paths: Sequence[str]
    files: InputFiles
    format: str
    """That of the first input that is not empty."""
    format_of: Callable[[Input], str]
    reading: Reading
    schema: Schema | None
    before: Header | None
    """The header of the archive that the records are to be appended to."""
    open_reference: Callable[[], Reference]
    resources: Resources
    exits: ExitStack

    @cached_property
    def sources(self) -> list[tuple[Input, str]]:
        """Every input, opened, with its own format."""
        sources = list(map(self.files.take, self.paths))
        formats = list(map(self.format_of, sources))
        if "compact-reads" in formats and len(sources) > 1:
            raise UsageError(
                f"expected one .compact-reads file, which holds mates too, found {len(sources)} inputs: "
                "store each, then use concat"
            )
        return list(zip(sources, formats, strict=True))

    @property
    def source(self) -> Input:
        """The input, for a format that takes just one."""
        ((source, _),) = self.sources
        return source
