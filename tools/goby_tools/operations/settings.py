"""The flags that say how inputs are read and how records are coded. Importing this is quick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from goby_py.errors import UsageError

if TYPE_CHECKING:
    from goby_py.codec import Codec
    from goby_py.schema import Schema


@dataclass(frozen=True)
class Coding:
    codec: str | None = None
    profile: str = "default"
    options: Sequence[str] | None = None
    chunk_records: int | None = None

    def choose(self, default: str = "act") -> "Codec":
        from goby_py.registry import codec_named

        options = {}
        for option in self.options or ():
            key, equals, value = option.partition("=")
            options[key] = value
            if not equals:
                raise UsageError(f"expected --option KEY=VALUE, found {option!r}")
        return codec_named(self.codec or default)(self.profile, options)


@dataclass(frozen=True)
class Reading:
    format: str | None = None
    schema: str | None = None
    message: str | None = None
    proto_path: Sequence[str] | None = None

    def compile(self) -> "Schema | None":
        if self.schema is None:
            return None
        from goby_tools.proto_files import compile_schema

        return compile_schema(self.schema, self.message, self.proto_path or ())
