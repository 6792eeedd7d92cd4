"""schema: prints a schema, writes its files, or checks one against another."""

import os
import shlex
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from goby_py.container.framing import MAGIC
from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_py.errors import SchemaError, UsageError
from goby_py.io.atomic import PendingFile
from goby_py.io.storage import is_url
from goby_tools.formats.input import PIPE, is_read_once
from goby_tools.formats.output import refuse_if_input
from goby_tools.run import Run
from goby_tools.schema_text.compile import compile_schema, is_import_name
from goby_tools.schema_text.print import proto_files


def _is_archive(path: str) -> bool:
    if is_url(path) or is_read_once(path):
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


def incompatible_changes(run: Run, old: str, new: str, message: str | None, include: Sequence[str]) -> list[str]:
    """`old` and `new` are each an archive or a .proto file."""
    earlier: list[str] = []
    if _is_archive(new) and not _is_archive(old):
        after = load_schema(run, new, message, include)
        before = load_schema(run, old, message, include, after)
    else:
        archive = run.open_archive(old) if _is_archive(old) else None
        before = archive.header.schema if archive else load_schema(run, old, message, include)
        after = load_schema(run, new, message, include, before)
        earlier = evolution.conflicts_with_earlier(archive.schema_history if archive else [], after.descriptor)
    return list(dict.fromkeys(evolution.conflicts(before.descriptor, after.descriptor) + earlier))


def write_files(run: Run, source: str, schema: Schema, folder: str) -> str:
    """Write the .proto files under the names that they import each other by. Return the flags that compile them."""
    if folder == PIPE or not (folder.endswith(("/", os.sep)) or os.path.isdir(folder)):
        raise UsageError(f"{folder}: a schema may be several files, so give -o DIR/, or no -o to print it")
    texts = proto_files(schema)
    if wrong := [name for name in texts if not is_import_name(name)]:
        raise SchemaError(f"the schema's file name {wrong[0]!r} is not that of a file within a folder")
    paths = [os.path.join(folder, name) for name in texts]
    for path in paths:
        refuse_if_input(path, [source])
    files = [PendingFile(path, run.force, follows_links=False) for path in paths]
    with ExitStack() as undo:
        for path, file, text in zip(paths, files, texts.values(), strict=True):
            for parent in reversed(Path(path).parents):
                if not parent.is_dir():
                    parent.mkdir()
                    undo.callback(_remove_if_empty, parent)
            undo.callback(file.discard)
            with file.writing() as output:
                output.write(text.encode())
        for file in files:
            file.commit()
        undo.pop_all()
    return shlex.join(["--schema", paths[0], "--proto-path", folder, "--message", schema.name])


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
