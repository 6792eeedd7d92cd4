"""schema: prints a schema, or checks one against another."""

from collections.abc import Sequence

from goby_py import evolution
from goby_py.container.framing import MAGIC
from goby_py.container.storage import is_url
from goby_py.errors import SchemaError
from goby_py.schema import Schema
from goby_tools.formats.input import PIPE
from goby_tools.operations.run import Run
from goby_tools.proto_files import compile_schema


def _is_archive(path: str) -> bool:
    if path == PIPE or is_url(path):
        return True
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.lower().endswith(".goby")


def load_schema(run: Run, path: str, message: str | None, include: Sequence[str], like: Schema | None = None) -> Schema:
    """Read an archive's schema, or compile a .proto file's. Its message defaults to the one of `like`."""
    if _is_archive(path):
        return run.open_archive(path).header.schema
    if message is None and like is not None:
        try:
            return compile_schema(path, like.descriptor.name, include)
        except SchemaError:
            pass  # The message may have a new name. If it is the file's only one, it is still found.
    return compile_schema(path, message, include)


def check(run: Run, old: str, new: str, message: str | None, include: Sequence[str]) -> list[str]:
    """Return the incompatible changes from one schema to the other."""
    if _is_archive(new) and not _is_archive(old):
        after = load_schema(run, new, message, include)
        before = load_schema(run, old, message, include, after)
    else:
        before = load_schema(run, old, message, include)
        after = load_schema(run, new, message, include, before)
    return evolution.conflicts(before.descriptor, after.descriptor)
