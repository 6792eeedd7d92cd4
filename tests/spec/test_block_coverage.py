"""Both decoders check the lists of `block_coverage` as they do those of `coverage`."""

import subprocess
import sys

import pytest

from goby_py.container import index
from goby_py.container.writer import ContainerWriter
from support.archives import chunks_of
from support.commands import ROOT

SOURCE = next((ROOT / "spec" / "conformance" / "valid").glob("001-*.goby"))


@pytest.mark.parametrize("in_blocks", [False, True], ids=["coverage", "block_coverage"])
@pytest.mark.parametrize("longer", [None, "samples", "span_counts", "sequences", "start_steps", "lengths"])
def test_the_lists_must_agree_in_length(gobypy, tmp_path, monkeypatch, in_blocks, longer):
    write_coverage = index._write_coverage

    def write_with_an_extra_entry(chunks, message):
        write_coverage(chunks, message)
        getattr(message, longer).append(0)

    if longer:
        monkeypatch.setattr(index, "_write_coverage", write_with_an_extra_entry)
    path = tmp_path / "a.goby"
    with path.open("wb") as file:
        writer = ContainerWriter(file)
        for chunk in chunks_of(SOURCE.read_bytes()):
            writer.add(chunk)
        writer.index.coverage = [index.Coverage(0, (index.Span(0, 0, 1),))] * len(writer.index.record_entries)
        writer.index.in_blocks = in_blocks
        writer.finish()
    second = subprocess.run([sys.executable, ROOT / "spec" / "reference_decoder", path], capture_output=True)
    if longer:
        assert gobypy("verify", path, fails=True).err.endswith(" [rule index]\n")
        assert second.stderr.endswith(b" [rule index]\n")
    else:
        assert second.stdout == gobypy("view", path, "--format", "json").out
        assert second.returncode == 0
