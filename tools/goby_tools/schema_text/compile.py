"""Compiles a .proto file into a Schema."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from google.protobuf import descriptor_pb2
from google.protobuf.descriptor_pb2 import DescriptorProto

from goby_py.descriptors.schema import Schema
from goby_py.errors import SchemaError, located
from goby_py.io.compression import read_blocks
from goby_py.io.encodings import whole_lines

_STRING = rb""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""
_COMMENT = rb"//[^\n]*|/\*.*?\*/"
# Comments and other strings are matched too, so that nothing within them is taken for an import.
_IMPORT = re.compile(
    rb"\bimport(?:\s|public|weak|option|%s)*+(%s)|%s|%s" % (_COMMENT, _STRING, _COMMENT, _STRING), re.DOTALL
)


def compile_schema(path: str, message: str | None, include: Iterable[str] = ()) -> Schema:
    """`message` may be a full name or its last parts, and may be left out if the file has just one."""
    descriptors = _compile(path, include)
    files = descriptor_pb2.FileDescriptorSet.FromString(descriptors).file
    own = [_join(files[-1].package, item.name) for item in files[-1].message_type]
    names = [name for file in files for name in _message_names(file.package, file.message_type)]
    found = (
        own if message is None else [message] if message in names else [n for n in names if n.endswith(f".{message}")]
    )
    if len(found) != 1:
        wanted = (
            "say which message with --message" if message is None else f"{len(found)} messages are called {message!r}"
        )
        raise SchemaError(f"{path}: {wanted}; it has: {', '.join(own) or 'none'}")
    with located(path):
        return Schema.load(descriptors, found[0])


def _compile(path: str, include: Iterable[str]) -> bytes:
    source = Path(os.path.abspath(path))
    roots = [*(Path(os.path.abspath(root)) for root in include), source.parent]
    with tempfile.TemporaryDirectory(prefix="goby-") as scratch:
        copies = {root: Path(scratch, str(place)) for place, root in enumerate(dict.fromkeys(roots))}
        home = next(root for root in roots if source.is_relative_to(root))
        main = copies[home] / source.relative_to(home)
        _copy_as_utf8(path, main, copies)
        compiled = Path(scratch, "descriptors")
        searched = [f"-I{folder}" for root, copy in copies.items() for folder in (copy, root)]
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *searched, "--include_imports", f"-o{compiled}"]
        result = subprocess.run([*command, main], capture_output=True, text=True, errors="replace")
        if result.returncode:
            causes = [line for line in result.stderr.splitlines() if "warning" not in line.lower()]
            cause = (causes or ["protoc failed"])[0]
            for root, copy in copies.items():
                cause = cause.replace(f"{copy}{os.sep}", f"{root}{os.sep}")
            raise SchemaError(f"{path}: it does not compile: {cause.replace(f'{source.parent}{os.sep}', '')}")
        return compiled.read_bytes()


def _copy_as_utf8(path: str, target: Path, copies: Mapping[Path, Path]) -> None:
    """protoc reads only 8-bit text with line feeds, so it gets copies of a file and of all that the file imports.

    `copies` gives the folder for the copies from each root. An import that is not found is left for protoc to report.
    """
    pending = [(path, target)]
    while pending:
        path, target = pending.pop()
        if target.exists():
            continue
        with open(path, "rb") as file, located(path):
            text = b"".join(whole_lines(read_blocks(file)))
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(text)
        for name in (os.fsdecode(found[1:-1]) for found in _IMPORT.findall(text) if found):
            root = next((root for root in copies if is_import_name(name) and os.path.isfile(root / name)), None)
            if root is not None:
                pending.append((str(root / name), copies[root] / name))


def is_import_name(name: str) -> bool:
    """Whether protoc takes this for a file's name. Such a name cannot lead out of its folder."""
    is_plain = not set(name) & set("\\\0") and not os.path.splitdrive(name)[0]
    return is_plain and all(part not in ("", ".", "..") for part in name.split("/"))


def _join(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


def _message_names(scope: str, messages: Iterable[DescriptorProto]) -> Iterator[str]:
    for message in messages:
        yield _join(scope, message.name)
        yield from _message_names(_join(scope, message.name), message.nested_type)
