"""What a user does to one archive must not cost them another, or anything else, without a word."""

from pathlib import Path

import pytest

from support import samples
from support.commands import SAMPLE
from support.deliveries import QUICK, save_lane
from support.sequences import save
from support.web import file_server


@pytest.mark.parametrize("source", ["1.fq", "g2.fa"])
def test_a_reference_still_serves_after_it_has_grown(gobypy, source):
    samples.write_inputs(20)
    gobypy("compress", "ref.fa", "g0.fa", "-o", "genomes.goby", *QUICK)
    gobypy("compress", source, "-r", "genomes.goby", "-o", "on-all.goby", "--profile", "fast")
    gobypy("compress", source, "-r", "g1.fa", "-o", "on-one.goby", "--profile", "fast")
    assert "wrong reference" in gobypy("view", "on-one.goby", "-r", "genomes.goby", fails=True).err
    gobypy("append", "genomes.goby", "g1.fa")
    for archive in ("on-all.goby", "on-one.goby"):
        assert gobypy("view", archive, "-r", "genomes.goby").text == Path(source).read_text()


def test_append_says_that_the_md5_is_gone(gobypy):
    (path,) = save_lane(parts=["R1"])
    gobypy("compress", path, "--keep-md5", "-o", "a.goby", *QUICK)
    assert "no longer gives back its first files with their MD5" in gobypy("append", "a.goby", path).err
    assert not gobypy("append", "a.goby", path).err


def test_a_list_of_inputs_is_an_input(gobypy):
    samples.write_inputs(2)
    save("list", "# two\ng0.fa\ng9.fa\n")
    said = gobypy("compress", "--inputs-from", "list", "-o", "a.goby", fails=True).err
    assert "list: line 3: " in said and "no g9.fa" in said
    save("list", "g0.fa\0g1.fa\0")
    assert "also an input" in gobypy("compress", "--inputs-from", "list", "-fo", "list", *QUICK, fails=True).err
    gobypy("compress", "--inputs-from", "list", "-o", "a.goby", *QUICK)
    assert gobypy("view", "a.goby", "--sample", "g1").text == Path("g1.fa").read_text()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("view a.goby -L URL", "only archives are read by URL"),
        ("compress --inputs-from URL -o b.goby", "only archives are read by URL"),
        ("compress URL --keep-md5 -o b.goby", "needs an ordinary file"),
        ("recover URL -o b.goby", "needs a file"),
        ("verify a.goby -r URL", "never downloaded"),
    ],
)
def test_a_url_that_is_not_read_is_not_called_missing(gobypy, command, cause):
    gobypy("compress", SAMPLE, "-o", "a.goby", *QUICK)
    with file_server(b"") as server:
        assert cause in gobypy(*command.replace("URL", server.url).split(), fails=True).err
        assert not server.paths


@pytest.mark.parametrize("command", ["view", "flagstat", "recode -o b.goby"])
def test_a_folder_in_place_of_an_archive(gobypy, command):
    assert "name one of those in it" in gobypy(*command.split(), ".", fails=True).err
