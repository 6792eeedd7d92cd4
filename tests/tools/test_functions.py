"""goby_tools.compress, decompress and verify do what the commands do."""

import inspect
from pathlib import Path

import click
import pytest

import goby_py
import goby_tools
from goby_tools.cli.app import app
from goby_tools.operations.delivery.tasks import Setup
from goby_tools.run import Run
from support.commands import SAMPLE, SAMPLE_REFERENCE


@pytest.mark.parametrize("name", goby_tools.__all__)
def test_every_flag_is_an_argument(name):
    renamed = {"force": "overwrite", "writes_index": "write_index", "inputs_from": "inputs"}
    flags = {
        renamed.get(flag.name, flag.name) for flag in app.commands[name].params if isinstance(flag, click.Parameter)
    }
    assert flags == set(inspect.signature(getattr(goby_tools, name)).parameters) - {"processes"}


def test_the_functions_write_what_the_commands_do(gobypy):
    gobypy("compress", SAMPLE, "-r", SAMPLE_REFERENCE, "-o", "command.goby", "--drop", "tags=MD,NM")
    goby_tools.compress(SAMPLE, "a.goby", reference=SAMPLE_REFERENCE, drop=["tags=MD,NM"])
    assert Path("a.goby").read_bytes() == Path("command.goby").read_bytes()
    report = goby_tools.verify(Path("a.goby"), against=SAMPLE, reference=[SAMPLE_REFERENCE])
    assert report + "\n" == gobypy("verify", "a.goby", "--against", SAMPLE, "-r", SAMPLE_REFERENCE).text
    goby_tools.decompress("a.goby", "a.bam", reference=SAMPLE_REFERENCE, level=1, write_index=True)
    assert Path("a.bam").read_bytes() == gobypy("view", "a.goby", "-r", SAMPLE_REFERENCE, "-b", "--level", 1).out
    assert Path("a.bam.bai").read_bytes().startswith(b"BAI\1")


def test_pairs_and_errors(gobypy, caplog):
    texts = {"1.fq": "@r/1\nAC\n+\nII\n", "2.fq": "@r/2\nGT\n+\n#I\n"}
    for name, text in texts.items():
        Path(name).write_text(text)
    goby_tools.compress(texts, "r.goby", paired=True, codec="zstd", options={"level": 1})
    with pytest.raises(FileExistsError):
        goby_tools.decompress("r.goby", list(texts))
    goby_tools.decompress("r.goby", ["a.fq", "b.fq"], level=5)
    assert [Path(name).read_text() for name in ("a.fq", "b.fq")] == list(texts.values())
    assert "--level has no effect" in caplog.text
    for settings in ({"format": "vcf"}, {"level": 10}, {"threads": 0}, {"memory": 1}, {"tags": "MM"}):
        with pytest.raises(goby_py.UsageError):
            goby_tools.decompress("r.goby", "c.fq", **settings)
    with pytest.raises(goby_py.InputError, match="differs"):
        goby_tools.verify("r.goby", against=["2.fq", "1.fq"])
    Path("cut.goby").write_bytes(Path("r.goby").read_bytes()[:-3])
    with pytest.raises(goby_py.DamagedArchiveError):
        goby_tools.verify("cut.goby")
    assert not Path("c.fq").exists()


def test_a_genome_lists_its_sequences(gobypy):
    Path("genome.fa").write_text(">b one\nACGT\n>a\nTT\n")
    goby_tools.compress("genome.fa", "g.goby", kind="genome", codec="zstd")
    with goby_py.open("g.goby") as archive:
        assert (archive.references, archive.lengths) == (["b", "a"], [4, 2])
        assert list(archive.fetch_samples("b", 1, 3, samples="genome")) == [("genome", "CG")]
        with pytest.raises(goby_py.UsageError, match="no sample has a sequence named 'c'"):
            archive.fetch_samples("c")


def test_only_genomes_have_samples(gobypy):
    Path("r.fq").write_text("@r\nAC\n+\nII\n")
    for source, sequences in ((SAMPLE, {"chr1": 6000}), ("r.fq", {})):
        goby_tools.compress(source, "a.goby", codec="zstd", overwrite=True)
        with goby_py.open("a.goby") as archive:
            assert archive.sequences() == sequences
            with pytest.raises(goby_py.UsageError, match="only genomes have samples"):
                archive.sequences("s")


def test_a_column_of_another_shape_is_refused(gobypy):
    goby_tools.compress(SAMPLE, "a.goby", codec="zstd")
    with goby_py.open("a.goby") as archive:
        (batch,) = archive.batches()
    with pytest.raises(goby_py.UsageError, match="a repeated field, and flag"):
        batch.offsets("flag")
    with pytest.raises(goby_py.UsageError, match="integers, and cigar"):
        batch.numbers("cigar")


@pytest.mark.parametrize("processes", [False, True])
def test_a_tree_has_workers_only_if_they_are_asked_for(processes):
    with Run(2, processes=processes) as run, Setup.of(run).run() as own:
        assert own.processes == processes


def test_memory_may_be_written_as_for_the_flag(gobypy):
    gobypy("compress", SAMPLE, "--codec", "zstd", "--memory", "1G", "-o", "flag.goby")
    goby_tools.compress(SAMPLE, "a.goby", codec="zstd", memory="1G")
    assert Path("a.goby").read_bytes() == Path("flag.goby").read_bytes()
    with pytest.raises(goby_py.UsageError, match="found 'much'"):
        goby_tools.verify("a.goby", memory="much")
