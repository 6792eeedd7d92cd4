import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import pyarrow.parquet as pq
import pysam
import pytest

import goby_py
from goby_tools.operations.export import parquet
from goby_tools.operations.inspect.plot import draw
from support.archives import write
from support.commands import SAMPLE, SAMPLE_REFERENCE

ODD = [goby_py.Read(name="plain"), goby_py.Read.FromString(b"\x12\x01\xff"), goby_py.Read.FromString(b"\xa0\x06\x01")]


def test_parquet_holds_what_pysam_reads(gobypy, monkeypatch):
    monkeypatch.setattr(parquet, "ROW_GROUP_BYTES", 1)
    gobypy("compress", SAMPLE, "-o", "a.goby", "-r", SAMPLE_REFERENCE, "--chunk-records", 400)
    assert "a reference is needed" in gobypy("decompress", "a.goby", "-o", "a.parquet", fails=True).err
    gobypy("decompress", "a.goby", "-o", "a.parquet", "-r", SAMPLE_REFERENCE)
    table = pq.read_table("a.parquet")
    with pysam.AlignmentFile(SAMPLE) as sam:
        assert json.loads(table.schema.metadata[b"goby.references"]) == list(sam.references)
        wanted = [(read.query_name, read.flag, read.query_sequence, read.cigartuples or []) for read in sam]
    found = [
        (row["name"], row["flag"], row["bases"], [(step["kind"], step["length"]) for step in row["cigar"]])
        for row in table.to_pylist()
    ]
    assert found == wanted
    assert pq.read_metadata("a.parquet").num_row_groups == 2


@pytest.mark.parametrize(("level", "compression"), [(0, "UNCOMPRESSED"), (9, "ZSTD")])
def test_parquet_loses_neither_odd_bytes_nor_unknown_fields(gobypy, level, compression):
    Path("a.goby").write_bytes(write(ODD, chunk_records=1))
    assert "name is not all UTF-8" in gobypy("decompress", "a.goby", "-o", "a.parquet", "--level", level).err
    table = pq.read_table("a.parquet")
    assert table["name"].to_pylist() == [b"plain", b"\xff", None]
    assert table["<left-over>"].to_pylist() == [b"", b"", b"\xa0\x06\x01"]
    assert pq.read_metadata("a.parquet").row_group(0).column(0).compression == compression


def test_parquet_on_a_pipe_is_left_unfinished_if_it_needs_a_second_pass(gobypy):
    Path("a.goby").write_bytes(write(ODD, chunk_records=1))
    result = gobypy("decompress", "a.goby", "-o", "-", "--format", "parquet", fails=True)
    assert "give files and not pipes" in result.err
    assert not result.out[4:].endswith(b"PAR1")


def test_an_empty_archive_gives_a_table_and_a_picture(gobypy):
    Path("a.goby").write_bytes(write([], goby_py.Read))
    gobypy("decompress", "a.goby", "-o", "a.parquet")
    assert pq.read_table("a.parquet", columns=["bases"]).shape == (0, 1)
    gobypy("info", "a.goby", "--plot", "a.png")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_plot_names_every_field(gobypy):
    gobypy("compress", SAMPLE, "-o", "$\\a$.goby")
    summary = json.loads(gobypy("info", "$\\a$.goby", "--json", "--plot", "a.svg").text)
    texts = {element.text for element in ElementTree.parse("a.svg").iter()}
    assert {"$\\a$.goby", *list(summary["fields"])[:20]} <= texts
    assert "--force" in gobypy("info", "$\\a$.goby", "--plot", "a.svg", fails=True).err
    assert ".png, .svg or .pdf" in gobypy("info", "$\\a$.goby", "--plot", "a.txt", fails=True).err


def test_the_bars_of_many_fields_still_add_up_to_the_file():
    fields = {f"f{size}": size for size in range(100, 0, -1)}
    (axes,) = draw("a.goby", {"fields": fields, "bytes": 5050, "records": 1, "codecs": ["act"]}).axes
    widths = [bar.get_width() for bar in axes.patches]
    assert (widths[0], sum(widths)) == pytest.approx((100 * 100 / 5050, 100))
    assert axes.get_yticklabels()[-1].get_text() == "(77 others)"


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("pyarrow", "arrow", ["decompress", "a.goby", "-o", "a.parquet"]),
        ("matplotlib", "plot", ["info", "a.goby", "--plot", "a.png"]),
        ("distributed", "dask", ["recode", "a.goby", "-o", "b.goby", "--scheduler", "unused://"]),
    ],
)
def test_a_missing_extra_gives_the_install_command(gobypy, monkeypatch, module, extra, arguments):
    Path("a.goby").write_bytes(write(ODD))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'goby-py[{extra}]'" in gobypy(*arguments, fails=True).err
