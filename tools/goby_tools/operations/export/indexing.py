"""--write-index: htslib indexes an output before it gets its name, so both files appear or neither does."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.output import PLAIN, compression_for, output_descriptor
from goby_tools.kinds import kind_of
from goby_tools.run import Run

_BAI_LENGTH = 1 << 29
_TEXT_INDEXERS = {"fasta": "faidx", "fastq": "fqidx"}


@contextmanager
def indexing(run: Run, reader: BatchReader, outputs: Sequence[str], formats: Sequence[str]) -> Iterator[None]:
    """Index these outputs, which the block writes. What cannot be indexed is refused before it starts."""
    indexes = [
        {suffix: run.open_output(output + suffix) for suffix in _suffixes(reader, output, format)}
        for output, format in zip(outputs, formats, strict=False)
    ]
    yield
    for output, format, files in zip(outputs, formats, indexes, strict=False):
        _index(run, output, format, files)


def _suffixes(reader: BatchReader, output: str, format: str) -> list[str]:
    is_other = os.path.exists(output) and not os.path.isfile(output)
    if is_other or output_descriptor(output) is not None or output.endswith("/"):
        raise UsageError(f"--write-index needs an ordinary file as the output, and {output} is not one")
    is_bgzf = output.lower().endswith((".gz", ".bgz"))
    if format in _TEXT_INDEXERS and (is_bgzf or compression_for(output, None) is PLAIN):
        return [".fai", *[".gzi"] * is_bgzf]
    if format not in ("bam", "cram") and not (format == "sam" and is_bgzf):
        raise UsageError(f"{output}: --write-index is for BAM, CRAM, .sam.gz, and FASTA or FASTQ that is plain or .gz")
    if kind_of(reader.header.schema).has_sam_header and reader.container.index is not None:
        try:
            reader.kind.locator(reader.chunks)
        except UsageError:
            raise UsageError(f"{reader.name}: --write-index needs it sorted by position: run gobypy sort") from None
    lengths = (length for _, length in BamHeader.parse(reader.header.message.source.header).sequences)
    return [
        ".crai" if format == "cram" else ".csi" if format == "sam" or max(lengths, default=0) > _BAI_LENGTH else ".bai"
    ]


def _index(run: Run, output: str, format: str, files: dict[str, BinaryIO]) -> None:
    from goby_tools.formats.sam import htslib, htslib_process

    written = run.opened[output]
    written.flush()
    with htslib.workplace() as folder:
        # htslib names an index after its file. With the two variables set, it never asks a server for a reference.
        link, by_digest = os.path.join(folder, "output"), os.path.join(folder, "%s")
        os.symlink(written.name, link)
        threads = run.pipeline.threads - 1 if format != "sam" else 0  # With threads, its index of SAM is wrong.
        arguments = ["index", "-@", str(threads), *["-c"] * (".csi" in files)]
        if format in _TEXT_INDEXERS:
            arguments = [_TEXT_INDEXERS[format]]
        with open(os.path.join(folder, "log"), "w+b") as log:
            status = subprocess.call(
                [sys.executable, "-P", htslib_process.__file__, *arguments, link],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | {"REF_PATH": by_digest, "REF_CACHE": by_digest},
            )
            messages = [message.replace(link, output) for message in htslib.messages_in(log)]
        if status:
            raise InputError(f"{output}: htslib cannot index it: {'; '.join(messages[:3]) or f'status {status}'}")
        htslib.warn_of(output, messages)
        for suffix, file in files.items():
            with open(link + suffix, "rb") as made:
                shutil.copyfileobj(made, file)
