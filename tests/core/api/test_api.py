import io
import subprocess
import sys

import pytest
from google.protobuf import wrappers_pb2

import goby_py
from goby_codecs.streams import chunk_streams
from support.archives import CODECS, Pipe, message_class, read, write

V1 = 'syntax = "proto3"; message Row { int32 id = 1; optional string note = 2; repeated Part parts = 3; } '
V1 += "message Part { float size = 1; }"
V2 = V1.replace("float size = 1;", "float size = 1; string colour = 2;")


def rows(text=V1, count=10):
    row = message_class(text)
    return [row(id=n, note=f"n{n}" if n % 2 else None, parts=[{"size": n}] * (n % 3)) for n in range(count)]


@pytest.mark.parametrize("codec", CODECS)
def test_columns_have_arrows_layout(codec):
    with goby_py.open(io.BytesIO(write(rows(count=4), codec=codec))) as archive:
        (batch,) = archive.batches()
    assert batch.count == 4
    assert (batch["id"].values.dtype, batch["id"].values.tolist(), batch["id"].present) == ("int32", [0, 1, 2, 3], None)
    assert batch["note"].present.tolist() == [False, True, False, True]
    assert (batch["note"].bounds.tolist(), batch["note"].values.tobytes()) == ([0, 0, 2, 2, 4], b"n1n3")
    assert batch["parts"].offsets.tolist() == [0, 0, 1, 3, 3]
    assert batch["parts.size"].values.tolist() == [1, 2, 2]


def test_only_the_wanted_columns_are_decoded(monkeypatch):
    data, decoded = write(rows(count=500)), []
    monkeypatch.setattr(chunk_streams, "read_texts", lambda *arguments: decoded.append(arguments))
    with goby_py.open(io.BytesIO(data)) as archive:
        (batch,) = archive.batches(["id"])
        assert (list(batch), batch["id"].values.sum(), decoded) == (["id"], 124750, [])
        with pytest.raises(goby_py.UsageError, match=r"no field 'nte'; did you mean 'note'"):
            archive.batches(["nte"])


def test_a_pipe_is_written_and_read_once():
    with goby_py.open(Pipe(write(rows(), chunk_records=3))) as archive:
        assert archive.record_count is None
        assert [record.id for record in archive] == list(range(10))
        assert archive.record_count == 10
        with pytest.raises(goby_py.UsageError, match="only once"):
            list(archive)


def test_a_block_that_raises_leaves_nothing_complete(tmp_path):
    stream = io.BytesIO()
    for target in (tmp_path / "a.goby", stream):
        with pytest.raises(KeyError), goby_py.create(target, message_class(V1), chunk_records=1) as writer:
            for record in rows(count=40):
                writer.write(record)
            raise KeyError
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(goby_py.DamagedArchiveError, match="end marker is missing"):
        read(stream.getvalue())


def test_a_file_is_overwritten_only_when_asked(tmp_path):
    (path := tmp_path / "a.goby").write_text("mine")
    with pytest.raises(FileExistsError):
        goby_py.create(path, message_class(V1))
    assert path.read_text() == "mine"
    goby_py.create(path, message_class(V1), overwrite=True).close()
    assert read(path.read_bytes()) == []


@pytest.mark.parametrize(
    ("wrong", "found"),
    [
        (lambda: wrappers_pb2.BoolValue(), "google.protobuf.BoolValue"),
        (lambda: "text", "str"),
        (lambda: rows(V2)[0], "another version of Row"),
    ],
)
def test_a_message_of_the_wrong_class_is_refused_by_number(wrong, found):
    file = io.BytesIO()
    with goby_py.create(file, message_class(V1)) as writer:
        writer.write(rows()[0])
        with pytest.raises(goby_py.InputError, match=f"record 2: expected Row, found {found}"):
            writer.write(wrong())
    assert len(read(file.getvalue())) == 1


def test_an_incompatible_class_is_refused_by_field():
    changed = message_class(V1.replace("float size", "string size"))
    with pytest.raises(goby_py.SchemaError, match=r"field parts\.size: its wire type changes"):
        read(write(rows()), message=changed)


@pytest.mark.parametrize("codec", CODECS)
def test_append_takes_a_newer_schema_and_an_older_one(tmp_path, codec):
    (path := tmp_path / "a.goby").write_bytes(write(rows(count=2), codec=codec))
    with goby_py.append(path, message_class(V2)) as writer:
        writer.write(message_class(V2)(id=2, parts=[{"colour": "red"}]))
    with goby_py.append(path, message_class(V1), codec="zstd") as writer:
        writer.write(message_class(V1)(id=3))
    for source in (path, Pipe(path.read_bytes())):
        with goby_py.open(source) as archive:
            records = list(archive)
        assert ([record.id for record in records], records[2].parts[0].colour) == ([0, 1, 2, 3], "red")
    with goby_py.open(path) as archive:
        assert [batch["parts.colour"].values.tobytes() for batch in archive.batches(["parts.colour"])] == [
            b"",
            b"red",
            b"",
        ]


def test_a_failed_append_leaves_the_file_as_it_was(tmp_path):
    (path := tmp_path / "a.goby").write_bytes(before := write(rows()))
    with pytest.raises(goby_py.SchemaError, match="field id"):
        goby_py.append(path, message_class(V1.replace("int32 id", "double id")))
    with pytest.raises(KeyError), goby_py.append(path, chunk_records=1, threads=1) as writer:
        for record in rows():
            writer.write(record)
        # This is the file that a kill would leave.
        assert path.stat().st_size > len(before)
        interrupted = path.read_bytes()
        assert len(read(interrupted)) == len(list(goby_py.open(Pipe(interrupted)))) == 10
        with pytest.raises(OSError, match="another process is appending"):
            goby_py.append(path)
        raise KeyError
    assert path.read_bytes() == before
    path.write_bytes(interrupted)
    with goby_py.append(path) as writer:
        writer.write(rows()[0])
    assert len(read(path.read_bytes())) == 11


def test_messages_under_a_general_codec_load_no_compiler():
    script = """
import io, sys, goby_py
from google.protobuf.wrappers_pb2 import Int32Value
file = io.BytesIO()
with goby_py.create(file, Int32Value, codec="gzip") as writer:
    writer.write(Int32Value(value=7))
file.seek(0)
print([record.value for record in goby_py.open(file)], {"numba", "llvmlite"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[7] set()\n"
