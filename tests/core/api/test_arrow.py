"""Archives as Arrow tables, and in the libraries that read those."""

import io
import json
import random
import sys

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goby_py
from goby_py.api.arrow import Converter
from support import schemas
from support.archives import Pipe, message_class, read, write

ROW = """syntax = "proto2";
message Row {
  enum Colour { RED = 0; DARK = 7; }
  message Item { optional string text = 1; repeated bool flags = 2; %s }
  message Nothing {}
  optional int32 number = 1 [default = 5];
  repeated Item items = 2;
  map<string, sint64> counts = 3;
  optional Colour colour = 4;
  optional Row child = 5;
  optional Nothing nothing = 6;
}"""
Row, NewerRow = message_class(ROW % ""), message_class(ROW % "optional int32 added = 3;")
ROWS = [Row(number=number, items=[{"text": "é"}] * (number % 3), counts={"k": number}) for number in range(50)]


def opened(records, message=None, **settings):
    return goby_py.open(io.BytesIO(write(records, message, **settings)))


def expected(message, ancestry=()):
    """What a message should look like in Arrow, worked out with protobuf alone."""
    ancestry = (*ancestry, message.DESCRIPTOR)

    def item(field, value):
        if field.message_type is None:
            return repr(value)
        return value if field.message_type in ancestry else expected(value, ancestry)

    row = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            row[field.name] = {key: item(field.message_type.fields[1], value[key]) for key in value}
        elif field.is_repeated:
            row[field.name] = [item(field, each) for each in value]
        else:
            row[field.name] = None if field.has_presence and not message.HasField(field.name) else item(field, value)
    return row


def matches(found, wanted):
    if isinstance(wanted, dict):
        found = {key: value for key, value in dict(found).items() if key != "<left-over>"}
        return found.keys() == wanted.keys() and all(matches(found[key], wanted[key]) for key in wanted)
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(matches, found, wanted))
    if wanted is None or isinstance(wanted, str):
        return (found if found is None else repr(found)) == wanted
    parsed = type(wanted).FromString(found)
    return parsed.SerializeToString(deterministic=True) == wanted.SerializeToString(deterministic=True)


@given(st.integers(0, 2**32), st.sampled_from(["act", "none", "none"]))
def test_any_schema_gives_the_values_of_its_messages(seed, codec):
    rng = random.Random(seed)
    message = schemas.class_of(schemas.random_file(rng))
    records = [schemas.random_record(rng, message) for _ in range(rng.choice([0, 1, 20]))]
    with opened(records, message, codec=codec, chunk_records=11) as archive:
        table = archive.to_arrow()
    table.validate(full=True)
    file = io.BytesIO()
    pq.write_table(table, file)
    for rows in (table.to_pylist(), pq.read_table(file).to_pylist()):
        assert matches(rows, [expected(record) for record in records])


def test_types_and_absent_values():
    with opened([Row(colour=7, child={"number": 1}, nothing={}, counts={"a": -1}), Row()]) as archive:
        table = archive.to_arrow()
    absent = {"number": None, "items": [], "counts": [], "colour": None, "child": None, "nothing": None}
    given = {"counts": [("a", -1)], "colour": 7, "child": b"\x08\x01", "nothing": {"<left-over>": b""}}
    assert table.to_pylist() == [absent | given, absent]
    assert json.loads(table.schema.field("colour").metadata[b"goby.enum"]) == {"RED": 0, "DARK": 7}
    assert table.schema.field("child").metadata == {b"goby.message": b"Row"}


def test_buffers_are_those_of_the_batch():
    with opened(ROWS) as archive:
        (batch,) = archive.batches()
        converted = Converter(archive._reader.header).convert(batch)
    items, text = converted["items"], converted["items"].values.field("text")
    buffers = [converted["number"].buffers()[1], items.buffers()[1], *text.buffers()[1:]]
    arrays = [batch["number"].values, batch["items"].offsets, batch["items.text"].bounds, batch["items.text"].values]
    assert [buffer.address for buffer in buffers] == [array.ctypes.data for array in arrays]


def test_fields_come_in_the_order_asked_for():
    with opened(ROWS, chunk_records=20) as archive:
        table = archive.to_arrow(["counts.value", "items.text", "number"])
        assert table.column_names == ["counts", "items", "number"]
        assert table.to_pylist()[49] == {"counts": [{"value": 49}], "items": [{"text": "é"}], "number": 49}
        assert archive.to_arrow([]).shape == (50, 0)
        assert [len(batch) for batch in archive.to_arrow_reader(["number"])] == [20, 20, 10]
        with pytest.raises(goby_py.UsageError, match="did you mean 'number'"):
            archive.to_arrow(["numbr"])
        with pytest.raises(goby_py.UsageError, match="number is not one"):
            archive.to_arrow(binary=["number"])


def test_text_that_is_not_utf8_is_named_and_can_be_had_as_bytes():
    with opened([*ROWS, Row.FromString(b"\x12\x00\x12\x03\x0a\x01\xff")], chunk_records=20) as archive:
        with pytest.raises(goby_py.InputError, match=r"record 51: items.text is not UTF-8.*binary=\['items.text'\]"):
            archive.to_arrow()
        assert archive.to_arrow(binary=["items.text"])["items"][50][1]["text"].as_py() == b"\xff"


def test_left_overs_are_kept_on_request_and_otherwise_mentioned(caplog):
    with opened(read(write([NewerRow(items=[{"added": 9}])]), message=Row)) as archive:
        assert archive.to_arrow(left_overs=True)["items"][0][0]["<left-over>"].as_py() == b"\x18\x09"
        assert "left_overs" not in caplog.text
        assert list(archive.to_arrow()["items"][0][0]) == ["text", "flags"]
        assert "left_overs=True keeps them" in caplog.text


@pytest.mark.parametrize("records", [ROWS, []], ids=["some", "none"])
def test_other_libraries_read_an_archive_directly(records):
    wanted = [(row.number, len(row.items)) for row in records]
    with opened(records, Row, chunk_records=20) as archive:
        assert pl.DataFrame(archive).select("number", pl.col("items").list.len()).rows() == wanted
        frame = pd.DataFrame.from_arrow(archive)
        assert list(zip(frame["number"], map(len, frame["items"]), strict=True)) == wanted
        with duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}) as sql:
            assert sql.sql("SELECT counts['k'], len(items) FROM archive").fetchall() == wanted


def test_a_pipe_is_streamed():
    with goby_py.open(Pipe(write(ROWS, chunk_records=20))) as archive:
        assert pa.table(archive)["number"].to_pylist() == list(range(50))


@pytest.mark.parametrize("fields", [None, ["items"]])
def test_records_appended_with_a_later_schema(tmp_path, fields):
    path = tmp_path / "rows.goby"
    path.write_bytes(write([Row(items=[{"text": "a"}])]))
    with goby_py.append(path, NewerRow) as writer:
        writer.write(NewerRow(items=[{"text": "b", "added": 9}]))
    with goby_py.open(path) as archive:
        assert [items[0]["added"] for items in archive.to_arrow(fields)["items"].to_pylist()] == [None, 9]
    with goby_py.open(Pipe(path.read_bytes())) as archive:
        last = archive.to_arrow(fields, left_overs=True)["items"].to_pylist()[1]
    assert last == [{"text": "b", "flags": [], "<left-over>": b"\x18\x09"}]


def test_dask_has_a_partition_per_group_of_chunks(tmp_path):
    path = tmp_path / "rows.goby"
    path.write_bytes(write(ROWS, chunk_records=8))
    with goby_py.open(path) as archive:
        frame, table = archive.to_dask(chunks_per_partition=3), archive.to_arrow()
    assert frame.divisions == (0, 24, 48, 49)
    whole = frame.compute(scheduler="sync")
    assert pa.Table.from_pandas(whole, preserve_index=False).to_pylist() == table.to_pylist()
    assert whole.dtypes.to_dict() == frame.dtypes.to_dict()
    assert frame.loc[23:25]["number"].compute(scheduler="sync").to_dict() == {23: 23, 24: 24, 25: 25}
    assert len(frame) == 50
    path.write_bytes(write(ROWS[1:], chunk_records=8))
    with pytest.raises(goby_py.InputError, match="the file has changed"):
        frame.compute(scheduler="sync")


def test_dask_converts_only_the_columns_that_are_used(tmp_path):
    path = tmp_path / "rows.goby"
    path.write_bytes(write([*ROWS, Row.FromString(b"\x12\x03\x0a\x01\xff")]))
    with goby_py.open(path) as archive:
        frame = archive.to_dask(["items.text", "number"])
    assert frame["number"].sum().compute(scheduler="sync") == sum(range(50))
    with pytest.raises(goby_py.InputError, match="not UTF-8"):
        frame.compute(scheduler="sync")


def test_dask_takes_an_empty_archive_but_no_file_object(tmp_path):
    path = tmp_path / "empty.goby"
    path.write_bytes(write([], Row))
    with goby_py.open(path) as archive:
        assert archive.to_dask().compute(scheduler="sync").shape == (0, 6)
    with opened(ROWS) as archive, pytest.raises(goby_py.UsageError, match="give its path"):
        archive.to_dask()


@pytest.mark.parametrize(("module", "extra"), [("pyarrow", "arrow"), ("dask", "dask")])
def test_a_missing_extra_gives_the_install_command(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with opened(ROWS) as archive, pytest.raises(goby_py.UnsupportedError, match=rf"pip install 'goby-py\[{extra}\]'"):
        getattr(archive, f"to_{extra}")()
