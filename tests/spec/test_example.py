"""The archive on spec/example.md, put together from the page. No encoder takes part."""

import ast
import json
import re
import subprocess
import sys

import pytest

from support.commands import ROOT

DECODER = ROOT / "spec" / "reference_decoder"
PAGE = (ROOT / "spec" / "example.md").read_text()
HEX = r"[0-9a-f]{2}(?: [0-9a-f]{2})*"
PRINT_STREAMS_AND_COLUMNS = """
import sys
from alignments import AlignmentStreams
from basics import Cursor
from container import read_chunks, read_header
from chunk_streams import Dependencies

header, chunk = read_chunks(sys.stdin.buffer.read())
descriptor = read_header(header.payload, {}).descriptor
streams = AlignmentStreams(descriptor, 1, Cursor(chunk.payload[1:]), Dependencies({}, [], []))
columns = [(number, path, streams.column(column)) for number, (path, column) in enumerate(streams.columns.items())]
print(([streams[int(stream)] for stream in sys.argv[1:]], list(streams.stored), columns))
"""


def block(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1]


@pytest.fixture
def archive(tmp_path):
    pieces = re.findall(rf"^\| (\d+) \|((?: `{HEX}` \|)+)", PAGE, re.MULTILINE)
    pieces += re.findall(rf"^ *(\d+)  ({HEX})$", block("hex"), re.MULTILINE)
    data = b""
    for offset, digits in sorted((int(offset), digits) for offset, digits in pieces):
        assert offset == len(data)
        data += bytes.fromhex(re.sub("[`|]", "", digits))
    assert f"an archive of {len(data)} bytes" in PAGE
    path = tmp_path / "example.goby"
    path.write_bytes(data)
    return path


def test_our_decoder_gives_the_sam(gobypy, archive, tmp_path):
    gobypy("decompress", archive, "-o", "example.sam")
    assert (tmp_path / "example.sam").read_text() == block("sam")
    assert ": OK: " in gobypy("verify", archive).text


def test_the_reference_decoder_gives_the_same_record(gobypy, archive):
    second = subprocess.run([sys.executable, DECODER, archive], capture_output=True, check=True)
    assert second.stdout == gobypy("view", archive, "--format", "json").out
    assert json.loads(second.stdout)["bases"] == block("sam").splitlines()[-1].split("\t")[9]


def test_the_streams_and_columns_have_the_values_shown(archive):
    shown = re.findall(r"\((\d+)\) \| `(\[.*?\])` \|", PAGE)
    command = [sys.executable, "-c", PRINT_STREAMS_AND_COLUMNS, *(stream for stream, _ in shown)]
    result = subprocess.run(command, input=archive.read_bytes(), cwd=DECODER, capture_output=True, check=True)
    values, stored, columns = ast.literal_eval(result.stdout.decode())
    assert values == [ast.literal_eval(text) for _, text in shown]
    assert stored == [int(stream) for stream, _ in shown[: len(stored)]]
    rows = re.findall(r"^\| (\d+) \| `([a-z_.]+)` \| `(\[.*?\])` \| (?:`(\[.*?\])`|Messages) \|", PAGE, re.MULTILINE)
    assert [column for column in columns if column[2] and any(column[2][0])] == [
        (int(number), path, (ast.literal_eval(counts), ast.literal_eval(items or "[]")))
        for number, path, counts, items in rows
    ]


def test_the_recipes_that_are_taken_apart_are_those_of_the_payload(archive):
    tables = re.findall(r"^\| Bytes \| Meaning \|\n.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    assert tables
    for table in tables:
        recipe = bytes.fromhex(" ".join(re.findall(rf"^\| `({HEX})`", table, re.MULTILINE)))
        assert bytes([len(recipe)]) + recipe in archive.read_bytes()
