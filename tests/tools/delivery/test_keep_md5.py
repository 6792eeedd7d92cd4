import bz2
import gzip
import hashlib
import io
import zlib
from contextlib import suppress
from pathlib import Path

import deflate
import pytest
from hypothesis import given
from hypothesis import strategies as st
from isal import igzip
from zlib_ng import gzip_ng

from goby_py.container.framing import pack_metadata
from goby_py.errors import DamagedArchiveError
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.container_pb2 import GzipRecipe, Original
from goby_tools.formats import bgzf
from goby_tools.operations.delivery import deflaters, gzip_search, rebuilding
from support.commands import program
from support.deliveries import QUICK, fastq

TEXT = fastq("R2", count=1300)


def foreign(text):
    """No library writes this at any level."""
    stream = zlib.compressobj(6, zlib.DEFLATED, 31, 1, zlib.Z_FIXED)
    return stream.compress(text) + stream.flush()


def as_python_writes_text():
    with gzip.open(file := io.BytesIO(), "wt", 5) as text:
        text.write(TEXT.decode())
    return file.getvalue()


WRITERS = {
    "python": as_python_writes_text,
    "plain": lambda: TEXT,
    "zlib": lambda: gzip.compress(TEXT, 2),
    "zlib-ng": lambda: gzip_ng.compress(TEXT, 6),
    "isa-l": lambda: igzip.compress(TEXT, 1),
    "libdeflate": lambda: deflate.gzip_compress(TEXT, 6),
    "gzip": lambda: program("gzip", "-c", "-4", input=TEXT),
    "bgzf": lambda: b"".join([*bgzf.compress(TEXT[:999], 0), *bgzf.compress(TEXT[999:], 5), bgzf.END_MARKER]),
    "members": lambda: gzip.compress(TEXT[:5000], 1) + foreign(TEXT[5000:5100]) + gzip.compress(TEXT[5100:], 3),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_file_itself_comes_back(gobypy, name):
    Path("x.fq.gz").write_bytes(data := WRITERS[name]())
    assert gobypy("compress", "x.fq.gz", "--keep-md5", *QUICK).err == ""
    gobypy("compress", "x.fq.gz", "-o", "usual.goby", *QUICK)
    assert Path("x.fq.gz.goby").stat().st_size < 1.01 * Path("usual.goby").stat().st_size
    assert hashlib.md5(data).hexdigest() in gobypy("info", "x.fq.gz.goby").text
    gobypy("decompress", "x.fq.gz.goby", "-o", "back/")
    assert Path("back/x.fq.gz").read_bytes() == data


def test_a_member_too_large_to_hold_is_streamed(gobypy, monkeypatch):
    for module in (deflaters, gzip_search, rebuilding):
        monkeypatch.setattr(module, "MOST_HELD", 1000)
    Path("x.fq.gz").write_bytes(data := gzip.compress(TEXT[:500]) + gzip.compress(TEXT[500:], 1))
    gobypy("compress", "x.fq.gz", "--keep-md5", *QUICK, "--chunk-records", 700)
    gobypy("recode", "x.fq.gz.goby", "-o", "y.goby", *QUICK)
    assert "with their MD5" in gobypy("verify", "y.goby").text
    gobypy("decompress", "y.goby", "-o", "y.fq.gz", "-t", 4)
    assert Path("y.fq.gz").read_bytes() == data
    assert gobypy("decompress", "y.goby", "-o", "-").out == TEXT
    assert "no MD5" in gobypy("recode", "y.goby", "-o", "z.goby", "--drop", "names", *QUICK).err
    assert "MD5" not in gobypy("info", "z.goby").text


@pytest.mark.parametrize("write", [foreign, bz2.compress, lambda text: gzip.compress(text) + bytes(20)])
def test_what_cannot_be_reproduced_keeps_its_content_or_is_copied(gobypy, write):
    Path("run").mkdir()
    Path("run/x.fq.gz").write_bytes(data := write(text := fastq("R2", count=100)))
    assert "just its content" in gobypy("compress", "run/x.fq.gz", "-o", "x.goby", "--keep-md5", *QUICK).err
    assert gobypy("view", "x.goby").out == text
    assert "nothing was done" in gobypy("compress", "run/x.fq.gz", "--keep-md5", "--remove-source", fails=True).err
    assert "copied" in gobypy("compress", "run", "-o", "out/", "--keep-md5", "--remove-source").err
    assert Path("out/x.fq.gz").read_bytes() == Path("run/x.fq.gz").read_bytes() == data


def test_another_library_gives_the_content_and_a_failing_status(gobypy, monkeypatch):
    Path("x.fq.gz").write_bytes(WRITERS["zlib"]())
    gobypy("compress", "x.fq.gz", "--keep-md5", *QUICK)
    monkeypatch.setattr(deflaters, "DEFLATERS", ())
    result = gobypy("decompress", "x.fq.gz.goby", "-o", "back/", fails=None)
    assert result.status == 1 and "not with the stored MD5" in result.err
    assert gzip.decompress(Path("back/x.fq.gz").read_bytes()) == TEXT
    assert "content is whole" in gobypy("verify", "x.fq.gz.goby", fails=True).err


@given(
    st.lists(st.tuples(st.sampled_from([0, 40, 60, 100, 1 << 60]), st.integers(0, 2)), max_size=3),
    st.lists(st.sampled_from([b"", gzip.compress(TEXT[:40]), gzip.compress(b"other")]), max_size=2),
    st.sampled_from(["zlib", "libdeflate", "stored", "later"]),
    st.integers(0, 99),
)
def test_no_recipe_changes_the_content(members, kept, library, level):
    recipe = GzipRecipe(sizes=[size for size, _ in members], choices=[choice for _, choice in members], kept=kept)
    recipe.methods.add(header=bgzf.END_MARKER[:18], library=library, level=level)
    with suppress(DamagedArchiveError):
        rebuilder = rebuilding.Rebuilder(file := io.BytesIO(), Original(recipe=pack_metadata(recipe)), Pipeline(1))
        rebuilder.write(TEXT[:100])
        rebuilder.finish()
        assert gzip.decompress(file.getvalue()) == TEXT[:100]
