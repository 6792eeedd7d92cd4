import subprocess
import sys
from importlib.metadata import EntryPoint, entry_points

import pytest

import goby_py
from goby_py.plugins import registry
from support.archives import read, write


@pytest.fixture
def install(monkeypatch):
    def replace(*added, without=None):
        kept = [point for point in entry_points(group=registry.GROUP) if point.name != without]
        points = kept + [EntryPoint(name, value, registry.GROUP) for name, value in added]
        monkeypatch.setattr(registry, "entry_points", lambda group: points)
        forget()

    def forget():
        registry.registrations.cache_clear()
        registry.decoder_for.cache_clear()

    yield replace
    forget()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("rival.4", "clash over id 4"), ("zstd.2000", "clash over their name"), ("plain", "not named NAME.ID")],
)
def test_a_clash_is_an_error(install, name, cause):
    install((name, "nowhere:Codec"))
    with pytest.raises(goby_py.UnsupportedError, match=cause):
        registry.codec_named("gzip")


def test_a_missing_codec_is_named(install):
    data = write([goby_py.Alignment()], codec="bzip2")
    install(without="bzip2.3")
    with pytest.raises(goby_py.UnsupportedError, match=r"codec 'bzip2' \(id 3\) is not installed"):
        read(data)


def test_a_broken_plug_in_harms_no_other(install):
    install(("broken.2000", "nowhere:Codec"), ("liar.2001", "goby_codecs.general:GzipCodec"))
    assert registry.codec_named("gzip").id == 2
    with pytest.raises(goby_py.UnsupportedError, match=r"codec broken .* failed to load"):
        registry.codec_named("broken")
    with pytest.raises(goby_py.UnsupportedError, match="is not a Codec named liar with id 2001"):
        registry.codec_named("liar")


def test_a_codec_is_imported_on_first_use():
    script = """
import sys
from goby_py.plugins.registry import codec_named
codec_named("gzip"); print("goby_codecs.act.codec" in sys.modules)
codec_named("act"); print("goby_codecs.act.codec" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True"]


@pytest.mark.parametrize(
    ("options", "cause"), [({"lvl": 1}, "no option 'lvl'; its options are: level"), ({"level": 99}, "takes 1..12")]
)
def test_wrong_options(options, cause):
    with pytest.raises(goby_py.UsageError, match=cause):
        write([goby_py.Alignment()], codec="gzip", options=options)
