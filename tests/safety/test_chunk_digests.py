"""A codec that changes records is noticed, however the archive came about."""

from pathlib import Path

import numpy as np
import pytest

import goby_py
from goby_codecs.streams.codec import StreamCodec
from goby_py import Column
from support import samples
from support.archives import chunks_of, rebuilt
from support.commands import SAMPLE, process

CHUNKS = ("--chunk-records", 250)


def write_from_python(gobypy):
    with goby_py.open("in.goby") as source, goby_py.create("a.goby", goby_py.Alignment, like=source) as writer:
        for record in source:
            writer.write(record)


def append_from_python(gobypy):
    gobypy("recode", "in.goby", "-o", "a.goby", "--codec", "none")
    with goby_py.open("in.goby") as source, goby_py.append("a.goby", codec="act") as writer:
        writer.write(next(iter(source)))


def append(gobypy):
    gobypy("recode", "in.goby", "-o", "a.goby")
    gobypy("append", "a.goby", SAMPLE, "--codec", "none")


WAYS = {
    "sort": lambda gobypy: gobypy("sort", "in.goby", "--by", "name", "-o", "a.goby"),
    "merge": lambda gobypy: gobypy("merge", "in.goby", "in.goby", "-o", "a.goby"),
    "concat": lambda gobypy: gobypy("concat", "in.goby", "in.goby", "-o", "a.goby"),
    "drop": lambda gobypy: gobypy("compress", SAMPLE, "--drop", "names,qualities", "-o", "a.goby"),
    "tier2": lambda gobypy: gobypy("compress", SAMPLE, "--tier2", "-o", "a.goby"),
    "append": append,
    "create": write_from_python,
    "append from Python": append_from_python,
}


def break_decoder(monkeypatch):
    decode = StreamCodec.decode

    def faulty(self, payload, count, context):
        batch = decode(self, payload, count, context)
        return batch.replacing({"mapping_quality": Column(np.full(count, 7, np.uint32))})

    monkeypatch.setattr(StreamCodec, "decode", faulty)


@pytest.mark.parametrize("way", WAYS)
def test_a_faulty_decoder_is_noticed(gobypy, monkeypatch, way):
    gobypy("compress", SAMPLE, "-o", "in.goby", *CHUNKS)
    WAYS[way](gobypy)
    assert gobypy("verify", "a.goby").text.endswith("they match the digests of their chunks\n")
    break_decoder(monkeypatch)
    assert gobypy("verify", "a.goby", fails=True).err.endswith("[rule chunk-digest]\n")
    for command in (["decompress", "-o", "back.bam"], ["sort", "-o", "b.goby"], ["recode", "-o", "b.goby"]):
        assert "do not match the digest" in gobypy(*command, "a.goby", fails=True).err


def test_reordered_reads_have_digests(gobypy):
    samples.write_inputs(200)
    gobypy("compress", "1.fq", "--codec", "orcom", "--reorder", "-o", "a.goby")
    assert gobypy("verify", "a.goby").text.endswith("they match the digests of their chunks\n")


@pytest.mark.parametrize(
    "command", [["append", "old.goby", SAMPLE], ["concat", "old.goby", "old.goby", "-o", "a.goby"]]
)
def test_an_archive_without_digests_gets_them_when_it_loses_the_sources(gobypy, command):
    gobypy("compress", SAMPLE, "-o", "in.goby", *CHUNKS)
    chunks = chunks_of(Path("in.goby").read_bytes())
    Path("old.goby").write_bytes(rebuilt(chunks, bytes(16)))
    assert "do not match the digest of the source" in gobypy(*command, fails=True).err
    Path("old.goby").write_bytes(rebuilt(chunks))
    assert gobypy("verify", "old.goby").text.endswith("; 3 of 3 chunks have nothing to be compared with\n")
    gobypy(*command)
    result = "old.goby" if command[0] == "append" else "a.goby"
    assert gobypy("verify", result).text.endswith("they match the digests of their chunks\n")


def test_recover_keeps_the_digests_of_what_it_saves(gobypy, monkeypatch):
    gobypy("compress", SAMPLE, "-o", "in.goby", *CHUNKS)
    data = bytearray(Path("in.goby").read_bytes())
    data[chunks_of(bytes(data))[-1].offset + 100] ^= 1
    Path("damaged.goby").write_bytes(data)
    break_decoder(monkeypatch)
    gobypy("recover", "damaged.goby", "-o", "a.goby")
    assert "[rule chunk-digest]" in gobypy("verify", "a.goby", fails=True).err


def test_a_pipe_is_checked_when_its_index_comes():
    path = SAMPLE.parents[1] / "spec" / "conformance" / "invalid" / "047-chunk-digest.columns.goby"
    for threads in (1, 2):
        result = process("verify", "-", "-t", threads, input=path.read_bytes())
        assert (result.returncode, result.stderr[-20:]) == (1, b"[rule chunk-digest]\n")
