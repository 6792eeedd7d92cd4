"""Writing Batches and Arrow tables, and the header of alignments."""

import io
import random

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import goby_py
from support import schemas
from support.archives import message_class, read, wire, write

Row = message_class("""syntax = "proto2";
message Row {
  message Item { required uint32 size = 1; optional string text = 2; }
  optional int32 number = 1 [default = 5];
  repeated Item items = 2;
  optional Item one = 3;
  oneof choice { bool yes = 4; float share = 5; }
  optional Row child = 6;
  optional string word = 7;
}""")
ROWS = [
    Row(number=n, items=[{"size": n, "text": "é"}] * (n % 3), one={"size": 1} if n % 2 else None) for n in range(50)
]
HEADER = "@HD\tVN:1.6\n@SQ\tSN:b\tLN:90\n@SQ\tSN:a\tLN:7\n"


def opened(data):
    return goby_py.open(io.BytesIO(data))


def written(message, fill, **chosen):
    file = io.BytesIO()
    with goby_py.create(file, message, **{"codec": "zstd", **chosen}) as writer:
        fill(writer)
    return file.getvalue()


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_any_schema_comes_back_from_arrow_and_from_batches(seed):
    rng = random.Random(seed)
    message = schemas.class_of(schemas.random_file(rng))
    data = write([schemas.random_record(rng, message) for _ in range(7)], message, codec="zstd", chunk_records=3)
    with opened(data) as archive:
        table, batches = archive.to_arrow(left_overs=True), list(archive.batches())
    from_arrow = written(message, lambda writer: [writer.write_arrow(table[:2]), writer.write_arrow(table[2:])])
    from_batches = written(message, lambda writer: list(map(writer.write_batch, batches)))
    assert wire(read(from_arrow)) == wire(read(from_batches)) == wire(read(data))


def test_the_archive_is_the_same_however_the_records_come():
    data = write(ROWS, Row, codec="act", chunk_records=16)
    with opened(write(ROWS, Row, codec="zstd")) as archive:
        table, (batch,) = archive.to_arrow(), archive.batches()

    def fill(writer):
        writer.write(ROWS[0])
        writer.write_arrow(pl.DataFrame(table[1:20]))
        writer.write(ROWS[20])
        writer.write_batch(batch, np.arange(50) > 20)

    assert written(Row, fill, codec="act", chunk_records=16) == data


def test_a_batch_gives_only_the_fields_that_it_lists():
    with opened(write(ROWS, Row, codec="zstd")) as archive:
        (batch,) = archive.batches(["number"])
    assert wire(read(written(Row, lambda writer: writer.write_batch(batch)))) == wire(Row(number=n) for n in range(50))


def test_columns_are_cast_and_copied():
    numbers = np.array([1, 2])

    def fill(writer):
        writer.write_arrow(pa.table({"word": pa.array(["x", None]).dictionary_encode(), "number": numbers}))
        numbers[:] = 9

    assert wire(read(written(Row, fill))) == wire([Row(number=1, word="x"), Row(number=2)])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"numbr": [1]}, "did you mean 'number'"),
        ({"number": [2**31]}, "column number: .*not in range"),
        ({"number": [0.5]}, "column number: .*truncated"),
        ({"number": ["1"]}, "expected numbers"),
        ({"word": [1]}, "expected strings"),
        ({"items": [{"size": 1}]}, "expected lists"),
        ({"items": [[{"size": 1}, None]]}, "null item"),
        ({"one": [{"text": "x"}]}, "one.size is required"),
        ({"yes": [True], "share": [0.5]}, "oneof choice"),
        ({"child": [b"\xff"]}, "child: some bytes"),
    ],
)
def test_a_refused_table_leaves_the_writer_as_it_was(columns, cause):
    def fill(writer):
        with pytest.raises(goby_py.InputError, match=cause):
            writer.write_arrow(pa.table(columns))
        writer.write(ROWS[1])

    assert wire(read(written(Row, fill))) == wire(ROWS[1:2])


def test_a_wrong_batch_is_refused():
    with opened(write(ROWS, Row, codec="zstd")) as archive:
        (batch,) = archive.batches()
    with pytest.raises(goby_py.SchemaError):
        written(goby_py.Alignment, lambda writer: writer.write_batch(batch))
    with pytest.raises(goby_py.UsageError, match="50 booleans"):
        written(Row, lambda writer: writer.write_batch(batch, [1, 2]))


def test_the_header_of_unsorted_alignments():
    table = pa.table({"reference_index": [1, 0, 1], "position": [3, 2, 1]})
    with opened(written(goby_py.Alignment, lambda writer: writer.write_arrow(table), header_text=HEADER)) as archive:
        assert (archive.header_text, archive.references, archive.lengths) == (HEADER, ["b", "a"], [90, 7])
        assert archive.sequences() == {"b": 90, "a": 7}
    with opened(write(ROWS, Row, codec="zstd")) as archive:
        assert (archive.header_text, archive.references, archive.lengths) == ("", [], [])


@pytest.mark.parametrize("text", ["SQ\tSN:a\tLN:1", "@SQ\tSN:a", "@SQ\tLN:1", "@SQ\tSN:a\tLN:1\n" * 2])
def test_a_bad_header_is_refused(text):
    with pytest.raises(goby_py.InputError, match="header_text: line"):
        goby_py.create(io.BytesIO(), goby_py.Alignment, header_text=text)
