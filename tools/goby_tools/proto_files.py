"""Compiles a .proto file into a Schema."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator

from google.protobuf import descriptor_pb2
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
)

from goby_py.errors import SchemaError, located
from goby_py.schema import Schema


def compile_schema(path: str, message: str | None, include: Iterable[str] = ()) -> Schema:
    """`message` may be a full name or its last parts, and may be left out if the file has just one."""
    with open(path, "rb"):
        folder, name = os.path.split(os.path.abspath(path))
    with tempfile.TemporaryDirectory(prefix="goby-") as scratch:
        compiled = os.path.join(scratch, "descriptors")
        roots = [f"-I{os.path.abspath(root)}" for root in (*include, folder)]
        command = [
            sys.executable,
            "-P",
            "-m",
            "grpc_tools.protoc",
            *roots,
            "--include_imports",
            f"-o{compiled}",
        ]
        result = subprocess.run(
            [*command, os.path.join(folder, name)], capture_output=True, text=True, errors="replace"
        )
        if result.returncode:
            causes = [line for line in result.stderr.splitlines() if "warning" not in line.lower()]
            raise SchemaError(
                f"{path}: it does not compile: {(causes or ['protoc failed'])[0].replace(folder + os.sep, '')}"
            )
        with open(compiled, "rb") as file:
            descriptors = file.read()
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


def _join(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


def _message_names(scope: str, messages: Iterable[DescriptorProto]) -> Iterator[str]:
    for message in messages:
        yield _join(scope, message.name)
        yield from _message_names(_join(scope, message.name), message.nested_type)
