"""SAM and CRAM, turned into a BAM stream and back by htslib."""

import fcntl
import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, BinaryIO, cast

from goby_py.errors import InputError, MissingReferenceError, located
from goby_py.io.compression import read_blocks
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference
from goby_tools.formats.cram.header import CramStream
from goby_tools.formats.cram.references import for_reading, hide_locations
from goby_tools.formats.inflater import Inflater
from goby_tools.formats.output import Compression

_SCRIPT = str(Path(__file__).with_name("htslib_process.py"))
_PREFIX = re.compile(r"^\[[^\]]*\]:? *|^samtools view: ")
MOST_WARNINGS = 3
_PIPE_BYTES = 1 << 20
_MOST_LOG = 1 << 16


def messages_in(log: IO[bytes]) -> list[str]:
    size = log.seek(0, os.SEEK_END)
    log.seek(0)
    start = log.read(_MOST_LOG)
    log.seek(max(log.tell(), size - _MOST_LOG))
    lines = (start + log.read()).decode(errors="replace").splitlines()
    return list(dict.fromkeys(_PREFIX.sub("", line).strip() for line in lines if line.strip()))


def failure_of(messages: list[str]) -> InputError | MissingReferenceError:
    causes = [line for line in messages if not re.search('error (reading|closing)|"-"', line, re.I)]
    cause = "; ".join(causes[-3:] or messages)
    if re.search("(fetch|populate|load) reference|MD5|M5|ref file", " ".join(causes)):
        return MissingReferenceError(f"the CRAM's reference is missing or wrong: give it with --reference ({cause})")
    return InputError(f"htslib rejects it: {cause}")


def warn_of(name: str, messages: Iterable[str]) -> None:
    for message in list(dict.fromkeys(messages))[:MOST_WARNINGS]:
        logging.getLogger("goby_py").warning("%s: htslib: %s", name, message)


class _Converter:
    def __init__(self, arguments: list[str], output: int | IO[bytes], folder: str) -> None:
        self._log = Path(folder, "log")
        # With these set, htslib never asks a server for a reference.
        by_digest = os.path.join(folder, "%s")
        environment = os.environ | {"REF_PATH": by_digest, "REF_CACHE": by_digest, "TMPDIR": folder}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", _SCRIPT, *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                env=environment,
            )
        self.input = cast(BinaryIO, self.process.stdin)
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError, AttributeError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def messages(self) -> list[str]:
        with self._log.open("rb") as log:
            return messages_in(log)

    def failure(self) -> InputError | MissingReferenceError:
        return failure_of(self.messages() or [f"it stopped with status {self.process.returncode}"])

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.input.close()
        if self.process.stdout is not None:
            self.process.stdout.close()


def workplace() -> tempfile.TemporaryDirectory[str]:
    """Return a folder for one run of htslib: the only one where it looks for sequences by their digests."""
    return tempfile.TemporaryDirectory(prefix="goby-")


@contextmanager
def _converter(arguments: list[str], output: int | IO[bytes], folder: str) -> Iterator[_Converter]:
    converter = _Converter(arguments, output, folder)
    try:
        yield converter
    finally:
        converter.stop()


def sam_as_bam(
    text: Iterable[bytes],
    reword: Callable[[str], str],
    warnings: list[str],
    pipeline: Pipeline,
    exits: ExitStack,
) -> Iterable[bytes]:
    """Return the content of the BAM that htslib reads from SAM. At its end, `warnings` has htslib's."""
    converter = exits.enter_context(_converter(["-u"], subprocess.PIPE, exits.enter_context(workplace())))
    return Inflater(_converted(text, converter, reword, warnings), pipeline, in_workers=False)


def cram_as_bam(
    name: str, content: Iterable[bytes], reference: Reference, pipeline: Pipeline, exits: ExitStack
) -> Iterator[bytes]:
    """Yield the content of the BAM that htslib reads from CRAM."""
    cram, folder = CramStream(content), exits.enter_context(workplace())
    hidden, shown = hide_locations(cram.text)
    threads = pipeline.threads - 1 if cram.checks_its_end else 0
    arguments = ["-u", "-@", str(threads), *for_reading(cram.text, reference, folder)]
    converter = exits.enter_context(_converter(arguments, subprocess.PIPE, folder))
    warnings: list[str] = []
    blocks = iter(Inflater(_converted(cram.with_text(hidden), converter, str, warnings), pipeline, in_workers=False))
    held = bytearray()

    def read(size: int) -> bytes:
        while len(held) < size and (block := next(blocks, None)) is not None:
            held.extend(block)
        taken = bytes(held[:size])
        del held[:size]
        return taken

    header = BamHeader.read(read)
    yield replace(header, text=shown(header.text)).serialize()
    yield bytes(held)
    for block in blocks:
        pipeline.expect(len(block))
        yield block
    warn_of(name, warnings)


def _converted(
    content: Iterable[bytes], converter: _Converter, reword: Callable[[str], str], warnings: list[str]
) -> Iterator[bytes]:
    failures: list[BaseException] = []

    def feed() -> None:
        try:
            with suppress(BrokenPipeError), converter.input:
                converter.input.writelines(content)
        except BaseException as error:
            failures.append(error)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    yield from read_blocks(cast(BinaryIO, converter.process.stdout))
    failed = converter.process.wait()
    feeder.join(1 if failed else None)
    if failures:
        raise failures[0]
    if failed:
        error = converter.failure()
        raise type(error)(reword(str(error)))
    messages = converter.messages()
    if any("EOF marker is absent" in message for message in messages):
        raise InputError("the end-of-file marker is missing: the file is cut short")
    warnings += map(reword, messages)


@contextmanager
def from_bam(name: str, output: BinaryIO, arguments: list[str], folder: str) -> Iterator[BinaryIO]:
    """Yield a pipe that takes BAM. htslib writes what `arguments` ask for to `output`."""
    output.flush()
    with _converter(arguments, output, folder) as converter:
        with suppress(BrokenPipeError):
            yield converter.input
            converter.input.close()
        _finish(name, converter)


@contextmanager
def relayed_from_bam(
    name: str,
    output: BinaryIO,
    folder: str,
    change: Callable[[bytes], bytes],
    compression: Compression,
    arguments: list[str],
) -> Iterator[BinaryIO]:
    """As `from_bam`, for SAM whose lines pass through `change`."""
    failures: list[BaseException] = []

    def relay(process: subprocess.Popen[bytes]) -> None:
        try:
            text = cast(BinaryIO, process.stdout)
            for block in read_blocks(text):
                output.writelines(compression.compress(change(block + text.readline())))
        except BaseException as error:
            failures.append(error)
            process.kill()

    with _converter(arguments, subprocess.PIPE, folder) as converter:
        relayer = threading.Thread(target=relay, args=[converter.process], daemon=True)
        relayer.start()
        try:
            with suppress(BrokenPipeError):
                yield converter.input
                converter.input.close()
            relayer.join()
        except Exception:
            converter.process.kill()
            relayer.join()
            raise
        if failures:
            raise failures[0]
        _finish(name, converter)
        output.write(compression.ending)


def _finish(name: str, converter: _Converter) -> None:
    if converter.process.wait() == -getattr(signal, "SIGPIPE", 13):
        raise BrokenPipeError
    if converter.process.returncode:
        with located(name):
            raise converter.failure()
