"""SAM and CRAM, turned into a BAM stream and back by htslib."""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO, cast

from goby_py.compression import read_blocks
from goby_py.errors import InputError, MissingReferenceError, located
from goby_py.reference import Reference
from goby_py.text import whole_lines

_SCRIPT = str(Path(__file__).with_name("htslib_process.py"))
_PREFIX = re.compile(r"^\[[^\]]*\]:? *|^samtools view: ")
_BLANK_LINE = re.compile(rb"^[ \t]*\n", re.MULTILINE)
_MOST_WARNINGS = 3
_MOST_LOG = 1 << 16


class _Converter:
    def __init__(self, arguments: list[str], output: int | IO[bytes], folder: str) -> None:
        self._log = Path(folder, "log")
        # With these set, htslib never asks a server for a reference.
        nowhere = os.path.join(folder, "none", "%s")
        environment = os.environ | {"REF_PATH": nowhere, "REF_CACHE": nowhere, "TMPDIR": folder}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", _SCRIPT, *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                env=environment,
            )
        self.input = cast(BinaryIO, self.process.stdin)

    def messages(self) -> list[str]:
        with self._log.open("rb") as log:
            start = log.read(_MOST_LOG)
            log.seek(max(log.tell(), self._log.stat().st_size - _MOST_LOG))
            lines = (start + log.read()).decode(errors="replace").splitlines()
        return list(dict.fromkeys(_PREFIX.sub("", line).strip() for line in lines if line.strip()))

    def failure(self) -> InputError | MissingReferenceError:
        causes = [line for line in self.messages() if not re.search('error (reading|closing)|"-"', line, re.I)]
        cause = "; ".join(causes[-3:] or self.messages()) or f"it stopped with status {self.process.returncode}"
        if re.search("(fetch|populate|load) reference|MD5|M5|ref file", " ".join(causes)):
            return MissingReferenceError(
                f"the CRAM's reference is missing or wrong: give it with --reference ({cause})"
            )
        return InputError(f"htslib rejects it: {cause}")

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.input.close()
        if self.process.stdout is not None:
            self.process.stdout.close()


@contextmanager
def _converter(arguments: list[str], output: int | IO[bytes], reference: Reference | None) -> Iterator[_Converter]:
    with tempfile.TemporaryDirectory(prefix="goby-") as folder:
        if reference is not None and reference.paths:
            arguments = [*arguments, "--reference", _fasta_for_htslib(reference, folder)]
        converter = _Converter(arguments, output, folder)
        try:
            yield converter
        finally:
            converter.stop()


def _fasta_for_htslib(reference: Reference, folder: str) -> str:
    """htslib needs one indexed file. Where there is none, a copy keeps it from writing beside the user's."""
    if len(reference.paths) == 1 and os.path.exists(f"{reference.paths[0]}.fai"):
        return os.path.abspath(reference.paths[0])
    path = os.path.join(folder, "reference.fa")
    with open(path, "wb") as file:
        for contig in reference.by_name.values():
            file.write(f">{contig.name}\n".encode())
            file.writelines(contig.pieces())
            file.write(b"\n")
    return path


class _SamText:
    """SAM as htslib wants it: 8-bit, with line feeds and no blank lines."""

    def __init__(self, content: Iterable[bytes]) -> None:
        self._content = content
        self._dropped_after: list[int] = []

    def __iter__(self) -> Iterator[bytes]:
        kept = 0
        for block in whole_lines(self._content):
            if block.startswith((b"\n", b" ", b"\t")) or any(b"\n" + space in block for space in (b"\n", b" ", b"\t")):
                *parts, last = _BLANK_LINE.split(block)
                for part in parts:
                    kept += part.count(b"\n")
                    self._dropped_after.append(kept)
                block, kept = b"".join([*parts, last]), kept + last.count(b"\n")
            else:
                kept += block.count(b"\n")
            yield block

    def renumber(self, message: str) -> str:
        """Give the line numbers in one of htslib's messages as they are in the file."""
        return re.sub(
            r"(?<=line )\d+",
            lambda found: str(int(found[0]) + bisect_right(self._dropped_after, int(found[0]) - 1)),
            message,
        )


def as_bam(
    name: str, content: Iterable[bytes], is_cram: bool, reference: Reference, exits: ExitStack
) -> Iterator[bytes]:
    """Yield the BGZF bytes of the BAM that htslib reads from SAM or CRAM."""
    converter = exits.enter_context(_converter(["-u"], subprocess.PIPE, reference if is_cram else None))
    text = _SamText(content)
    failures: list[BaseException] = []

    def feed() -> None:
        try:
            with suppress(BrokenPipeError), converter.input:
                converter.input.writelines(content if is_cram else text)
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
        raise type(error)(text.renumber(str(error)))
    messages = converter.messages()
    if any("EOF marker is absent" in message for message in messages):
        raise InputError("the end-of-file marker is missing: the file is cut short")
    for message in messages[:_MOST_WARNINGS]:
        logging.getLogger("goby_py").warning("%s: htslib: %s", name, text.renumber(message))


@contextmanager
def from_bam(
    name: str, output: BinaryIO, arguments: list[str], reference: Reference | None = None
) -> Iterator[BinaryIO]:
    """Yield a pipe that takes BAM. htslib writes what `arguments` ask for to `output`."""
    output.flush()
    with _converter(arguments, output, reference) as converter:
        with suppress(BrokenPipeError):
            yield converter.input
            converter.input.close()
        if converter.process.wait() == -getattr(signal, "SIGPIPE", 13):
            raise BrokenPipeError
        if converter.process.returncode:
            with located(name):
                raise converter.failure()
