"""The flags that say how inputs are read and how records are coded. Importing this is quick."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from goby_py.errors import UsageError
from goby_tools import flag_use

if TYPE_CHECKING:
    from goby_py.descriptors.schema import Schema
    from goby_py.plugins.codec import Codec

LEAST_MEMORY = 1 << 20


@dataclass(frozen=True)
class Coding:
    codec: str | None = None
    profile: str = "default"
    options: Sequence[str] = ()
    chunk_records: int | None = None
    reorder: bool = False
    verify: bool = False

    @property
    def settings(self) -> dict[str, str]:
        for option in self.options:
            if "=" not in option:
                raise UsageError(f"expected --option KEY=VALUE, found {option!r}")
        return dict(option.split("=", 1) for option in self.options)

    @property
    def takes_reference(self) -> bool:
        from goby_py.plugins.registry import codec_named

        return self.codec is None or codec_named(self.codec).uses_reference

    def choose(self, default: str) -> "Codec":
        from goby_py.plugins.registry import codec_named

        codec = codec_named(self.codec or default)
        reorders = self.reorder and "order" in codec.options
        if reorders and self.settings.get("order", "free") != "free":
            raise UsageError(f"--reorder and --option order={self.settings['order']} contradict each other")
        flag_use.use("--codec", "--profile")
        flag_use.use("--reorder", when=reorders)
        return codec(self.profile, self.settings | ({"order": "free"} if reorders else {}))


@dataclass(frozen=True)
class Keeping:
    keep_md5: bool = False
    remove_source: bool = False

    @property
    def flag(self) -> str:
        """One of the two that was given, for messages."""
        return "--remove-source" if self.remove_source else "--keep-md5" if self.keep_md5 else ""


@dataclass(frozen=True)
class Reading:
    format: str | None = None
    kind: str | None = None
    paired: bool = False
    drop: str | None = None
    tier2: bool = False
    inputs_from: Sequence[str] = ()
    schema: str | None = None
    message: str | None = None
    proto_path: Sequence[str] = ()
    assumes_pairs: bool = False
    """Whether `paired` comes from the archive that is appended to, and not from --paired."""

    def compile(self) -> "Schema | None":
        if self.schema is None:
            return None
        from goby_tools.schema_text.compile import compile_schema

        return compile_schema(self.schema, self.message, self.proto_path)


def parse_size(text: str) -> int:
    """Return the bytes of a size such as 500M or 1.5G, or zero if it is none."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([KMGT]?)(?:I?B)?", text.upper())
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " ")) if found else 0
