import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
import zstandard

import goby_py
from goby_codecs.general import ZstdCodec
from goby_py.columns.batch import Batch
from goby_py.container.framing import unpack_zstd
from support import samples
from support.archives import Pipe, chunks_of, rebuilt, wire
from support.commands import OTHER_KERNELS, ROOT
from support.sequences import save

NAMES = ["none", "gzip", "bzip2", "zstd", "act-default", "orcom-default", "geco-default", "hirgc", "factor-fast"]
NAMES += ["in-step", "placed", "long"]


def records(file):
    with goby_py.open(file, reference="ref.fa", threads=1) as archive:
        return wire(archive)


@pytest.mark.parametrize("name", NAMES)
def test_every_cut_and_every_flip_is_refused(gobypy, name):
    samples.write_inputs(2)
    save("ref.fa", Path("ref.fa").read_text()[:400])
    data = samples.archive(name)
    assert records(io.BytesIO(data))
    for at in range(len(data)):
        # Each byte gets one bit, and all eight if the run is a long one.
        for bit in range(8) if os.environ.get("HYPOTHESIS_PROFILE") == "long" else [at % 8]:
            with pytest.raises(goby_py.GobyError):
                records(io.BytesIO(data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]))
        with pytest.raises(goby_py.GobyError):
            records(Pipe(data[:at]) if at % 16 == 0 else io.BytesIO(data[:at]))


def test_fuzzing_finds_no_fault():
    command = [sys.executable, "-m", "support.fuzzing", "1000"]
    environment = os.environ | OTHER_KERNELS | {"PYTHONPATH": str(ROOT / "tests")}
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=800)
    assert result.returncode == 0 and "'refused'" in result.stdout, result.stdout + result.stderr


def test_a_faulty_codec_cannot_pass_in_silence(gobypy, monkeypatch):
    samples.write_inputs(10)
    encode = ZstdCodec.encode
    monkeypatch.setattr(
        ZstdCodec,
        "encode",
        lambda self, batch, context: encode(self, Batch.from_records(batch.layout, batch.records()[::-1]), context),
    )
    for source in (["in.sam"], ["1.fq"], ["g0.fa"], ["in.json", "--schema", "row.proto"]):
        assert (
            "does not decode to what"
            in gobypy("compress", *source, "--codec", "zstd", "--verify", "-o", "x.goby", fails=True).err
        )
        gobypy("compress", *source, "--codec", "zstd", "-fo", "a.goby")
        assert "digest of the source" in gobypy("verify", "a.goby", fails=True).err
        assert "digest of the source" in gobypy("decompress", "a.goby", "-o", "back", fails=True).err


@pytest.mark.parametrize(
    "name", ["act-max", "act-records-fast", "orcom-default", "orcom-paper", "factor-default", "hirgc"]
)
def test_checked_compression_writes_the_same_bytes(gobypy, name):
    samples.write_inputs(100)
    assert samples.archive(name, "--verify", "--chunk-records", 30) == samples.archive(name, "--chunk-records", 30)


@pytest.mark.parametrize(
    ("name", "source", "old", "new", "cause"),
    [
        ("zstd", "in.sam", "@SQ", "@CO\tx\n@SQ", "not the header"),
        ("act-reads-fast", "1.fq", "@sim:4/", "@other/", "first at record 5"),
        ("geco-fast", "g0.fa", ">b", ">c", "first at record 2"),
        ("act-records-fast", "in.json", '"id": -9,', '"id": 9,', "first at record 4"),
        ("orcom-paper", "1.fq", "@sim:4/", "@other/", "the same reads"),
    ],
)
def test_verify_against_the_source(gobypy, name, source, old, new, cause):
    samples.write_inputs(10)
    samples.archive(name)
    assert source in gobypy("verify", f"{name}.goby", "--against", source).text
    save(source, Path(source).read_text().replace(old, new))
    assert cause in gobypy("verify", f"{name}.goby", "--against", source, fails=True).err


@pytest.mark.parametrize(
    ("name", "source"),
    [("zstd", "in.sam"), ("act-reads-fast", "1.fq"), ("geco-fast", "g0.fa"), ("act-records-fast", "in.json")],
)
@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-8", "\r"), ("utf-16", "\r\n"), ("utf-16-be", "\n")],
)
def test_files_as_people_save_them(gobypy, name, source, encoding, end):
    samples.write_inputs(10)
    samples.archive(name)
    path = save("Données 1.TXT", (Path(source).read_text() + "\n\n").replace("\n", end).encode(encoding))
    gobypy("compress", path, *samples.recipes()[name][1:], "-o", "saved.goby")
    assert gobypy("view", "saved.goby").out == gobypy("view", f"{name}.goby").out
    if source.endswith(("fq", "fa")):
        gobypy("decompress", "saved.goby", "-o", "back")
        assert Path("back").read_bytes() == Path(path).read_bytes()


def test_a_map_whose_value_has_another_name_has_no_json_form(gobypy):
    samples.write_inputs(3)
    first, *rest = chunks_of(samples.archive("act-records-fast"))
    header = unpack_zstd(first.payload).replace(b"\x05value", b"\x05vaLue")
    save("bad.goby", rebuilt([first._replace(payload=zstandard.compress(header)), *rest]))
    assert "record 1 has no JSON form" in gobypy("view", "bad.goby", fails=True).err
