"""Where a command writes: a file that appears only when complete, or standard output."""

import bz2
import io
import lzma
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO, NamedTuple

import zstandard

from goby_py.errors import UsageError
from goby_py.io.atomic import atomic_output
from goby_py.io.pipes import descriptor_named
from goby_py.kernels.arrays import Buffer
from goby_py.parallel.pieces import write_gathered
from goby_tools.formats import bgzf
from goby_tools.formats.input import PIPE


def output_descriptor(path: str) -> int | None:
    """Return the descriptor that an output stands for. Its file must not be truncated or replaced."""
    return 1 if path == PIPE else descriptor_named(path)


@contextmanager
def open_output(path: str, force: bool, inputs: Iterable[str] = (), binary: bool = True) -> Iterator[BinaryIO]:
    refuse_if_input(path, inputs)
    descriptor = output_descriptor(path)
    if binary and descriptor is not None and os.isatty(descriptor):
        raise UsageError("binary data is not written to a terminal: give -o FILE, or a pipe")
    if path == PIPE:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with atomic_output(path, overwrite=force) as file:
        yield file


def refuse_if_input(path: str, inputs: Iterable[str]) -> None:
    output = 1 if path == PIPE else path
    for source in inputs if os.path.isfile(output) else ():
        with suppress(OSError):  # The source may be a URL.
            if os.path.samestat(os.stat(0 if source == PIPE else source), os.stat(output)):
                raise UsageError(f"{'standard output' if path == PIPE else path}: the output is also an input")


def write_pieces(file: BinaryIO, pieces: Sequence[Buffer]) -> None:
    """Write with few system calls, since each one has to reacquire the GIL."""
    if len(pieces) < 2 or not isinstance(file, io.BufferedWriter | io.FileIO) or not hasattr(os, "writev"):
        file.writelines(pieces)
        return
    file.flush()
    write_gathered(lambda some, _: os.writev(file.fileno(), some), (memoryview(piece).cast("B") for piece in pieces))


class Compression(NamedTuple):
    """A format whose members can be made apart and joined, so each chunk is compressed on the pool."""

    compress: Callable[[Buffer], list[Buffer]]
    ending: bytes = b""


PLAIN = Compression(lambda data: [data])


def bgzf_compression(level: int | None) -> Compression:
    return Compression(lambda data: bgzf.compress(data, 6 if level is None else level), bgzf.END_MARKER)


def compression_for(path: str, level: int | None) -> Compression:
    """Choose by suffix. A .gz file is BGZF, which gzip reads and samtools can index."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix in (".gz", ".bgz"):
        return bgzf_compression(level)
    zstd_level = 3 if level is None else max(level, 1)
    compressors: dict[str, Callable[[Buffer], bytes]] = {
        ".bz2": lambda data: bz2.compress(data, 9 if level is None else max(level, 1)),
        ".xz": lambda data: lzma.compress(data, preset=6 if level is None else level),
        ".zst": lambda data: zstandard.ZstdCompressor(zstd_level, write_checksum=True).compress(data),
    }
    return Compression(lambda data: [compressors[suffix](data)]) if suffix in compressors else PLAIN
