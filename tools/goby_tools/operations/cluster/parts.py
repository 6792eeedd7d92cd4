"""What a plan hands to a worker, and what the worker does with it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version

from goby_py.columns.bounds import Bounds
from goby_py.engine.encoding import Framed, encode_part
from goby_py.engine.reopening import kept_reference
from goby_py.errors import InputError, UnsupportedError
from goby_py.plugins.codec import Codec, Resources
from goby_py.plugins.registry import codec_named
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Importer, Load
from goby_tools.operations.check_while_writing import CheckingWriter
from goby_tools.operations.drop import Dropping


class Part(ABC):
    """Where some consecutive chunks come from. It holds no records, and gives the same ones each time."""

    @abstractmethod
    def open(self, exits: ExitStack, references: tuple[str, ...]) -> Importer:
        """Return the source of just this part's chunks."""


class Source(ABC):
    """An input that can be cut into parts."""

    @abstractmethod
    def plan(self, loaders: Iterator[Load], chunks: int, most_records: int) -> Iterator[Part]:
        """Yield parts of this many of the chunks that `loaders` gives, and leave the importer with its digests."""


@dataclass(frozen=True)
class Recipe:
    """What all the parts of a job have in common."""

    version: str
    header: bytes
    codec: str
    profile: str
    settings: Mapping[str, str]
    references: tuple[str, ...]
    bounds: Bounds
    drop: str | None
    verify: bool


def run_part(recipe: Recipe, part: Part) -> list[Framed]:
    """It writes nothing, so a part that is lost with its worker is simply run again."""
    if (own := version("goby-py")) != recipe.version:
        raise UnsupportedError(f"a worker has goby-py {own} and this is {recipe.version}: install the same on all")
    codec = codec_named(recipe.codec)(recipe.profile, recipe.settings)
    try:
        with ExitStack() as exits:
            importer = part.open(exits, recipe.references)
            if recipe.drop is not None:
                importer = Dropping(importer, recipe.drop)
            header, reference = Header.FromString(recipe.header), kept_reference(recipe.references)
            encode = _encode_and_check if recipe.verify else encode_part
            return encode(header, codec, reference, Resources(), importer.loaders(recipe.bounds))
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{error.filename}: a worker cannot read it ({error.strerror}): put it on storage that all workers see"
        ) from None


def _encode_and_check(
    header: Header, codec: Codec, reference: Reference, resources: Resources, loaders: Iterable[Load]
) -> list[Framed]:
    kept: list[Framed] = []

    class Keeping(CheckingWriter):
        def write(self, framed: Sequence[Framed]) -> None:
            kept.extend(framed)
            super().write(framed)

    with open(os.devnull, "wb") as nowhere:
        writer = Keeping(nowhere, header, codec, reference, resources)
        writer.add_all(loaders)
        writer.finish()
    return kept
