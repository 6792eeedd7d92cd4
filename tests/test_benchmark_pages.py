"""The benchmark's writing of the docs. The suites here are made up, and measure nothing."""

import shutil
import sys
from functools import partial

import pytest

from benchmarks.__main__ import SUITES, main
from benchmarks.measure import Bench, Skipped, Usage, have, or_failed, print_table, run
from benchmarks.publish.pages import Pages
from benchmarks.publish.runs import run_suites, summaries
from benchmarks.publish.tables import parse
from support.commands import ROOT

ORIGIN = "goby-py 9.9 at commit abc, on an abacus"


@pytest.fixture
def pages(tmp_path):
    shutil.copytree(ROOT / "docs" / "benchmarks", tmp_path / "docs" / "benchmarks")
    for name in ("README.md", "docs/benchmarks.md"):
        shutil.copy(ROOT / name, tmp_path / name)
    return Pages(tmp_path)


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "work").mkdir()
    return Bench(tmp_path, tmp_path / "work", 2, 1, 1, ("default",))


def texts(pages):
    return {path.name: path.read_text() for path in pages.root.rglob("*.md")}


def read_speed(bench):
    rows = [["SPRING", 4000, Usage(10, 600), Usage(4, 700)], ["`default`", 3000, Usage(12.5, 1200), Usage(1, 200)]]
    print_table("Speed", ["", "Size", "Encode", "Decode"], rows)


def test_every_suite_has_its_place_and_says_what_it_was_measured_with():
    for suite in SUITES:
        text = Pages(ROOT).read(suite)
        assert parse(text)
        assert text.splitlines()[-1].startswith(f"*Suite `{suite}`: ")
        assert f"`{suite}`" in (ROOT / "docs" / "benchmarks.md").read_text()


def test_the_readme_and_the_missed_targets_follow_from_the_pages():
    """After a table is changed by hand, `python -m benchmarks.publish` mends this."""
    expected = summaries(Pages(ROOT))
    assert {name: Pages(ROOT).read(name) for name in expected} == expected


def test_a_suite_replaces_its_own_part_and_what_follows_from_it(pages, bench):
    before, old = texts(pages), pages.read("read-speed")
    assert run_suites({"read-speed": read_speed}, bench, ORIGIN, pages) == []
    new = f"""### Speed

|  | Size | Encode | Decode |
|---|--:|--:|--:|
| SPRING | 4,000 | 10.00 s, 600 MB | 4.00 s, 700 MB |
| `default` | 3,000 | 12.50 s, 1,200 MB | 1.00 s, 200 MB |

*Suite `read-speed`: {ORIGIN}.*"""
    after = texts(pages)
    assert after["reads.md"] == before["reads.md"].replace(old, new)
    assert {name for name in after if after[name] != before[name]} == {"reads.md", "README.md", "benchmarks.md"}
    assert "| simulated | SPRING | 0.75 | 1.25 | 0.25 | 1,200 | 700 |" in after["README.md"]
    assert "| encode ÷ SPRING | 1 | 1.25 |" in after["benchmarks.md"]
    assert "| `fast`, encode ÷ pigz | 0.25 | not measured |" in after["benchmarks.md"]
    assert "decode ÷ SPRING" not in after["benchmarks.md"]


def test_pictures_go_with_their_tables(pages, bench):
    def suite(bench):
        print_table("Entries", ["", "1"], [["entries", 5]])
        (bench.work / "entries.svg").write_text("<svg/>")
        print("\n![Entries](entries.svg)")

    assert run_suites({"framework": suite}, bench, ORIGIN, pages) == []
    assert (pages.folder / "entries.svg").read_text() == "<svg/>"


def crashes(bench):
    print_table("Half", [""], [["a row"]])
    raise RuntimeError("it did not come back")


def lacks_a_peer(bench):
    print_table("Ours alone", [""], [["ours"], *([["theirs"]] if have("no-such-peer") else [])])


@pytest.mark.parametrize(
    ("name", "suite", "cause"),
    [
        ("hybrid", crashes, "it did not come back"),
        ("hybrid", lacks_a_peer, "it would leave out a peer: it needs no-such-peer on PATH"),
        ("hybrid", lambda bench: print_table("Nothing", [""], []), "the table 'Nothing' has no rows"),
        ("hybrid", lambda bench: None, "it printed no table"),
        ("long-reads", read_speed, "has no row for 0.2%, `default`"),
        ("homeless", pytest.fail, "<!-- begin homeless --> and ends, found 0"),
    ],
)
def test_a_suite_that_fails_leaves_its_page_and_the_next_one_runs(name, suite, cause, pages, bench, capsys):
    before = {suite: pages.read(suite) for suite in SUITES if suite != "read-speed"}
    assert run_suites({name: suite, "read-speed": read_speed}, bench, ORIGIN, pages) == [name]
    assert cause in capsys.readouterr().err
    assert {suite: pages.read(suite) for suite in before} == before
    assert ORIGIN in pages.read("read-speed")


def test_a_run_that_writes_nothing_only_warns_of_a_missing_peer(bench, capsys):
    with pytest.warns(Skipped, match="no-such-peer"):
        assert run_suites({"hybrid": lacks_a_peer}, bench, ORIGIN, None) == []
    assert capsys.readouterr().out.endswith("| ours |\n")


def test_a_peer_that_fails_keeps_its_row(capsys):
    peer = partial(run, [sys.executable, "-SIc", "raise SystemExit('out of memory')"])
    print_table("Peers", ["", "Size", "Time"], [["theirs", *or_failed(peer)]])
    printed = capsys.readouterr()
    assert printed.out.endswith("| theirs | failed |  |\n")
    assert "out of memory" in printed.err


def test_a_part_that_has_lost_its_end_does_not_swallow_the_next(pages):
    page = pages.path_of("tiers")
    page.write_text(damaged := page.read_text().replace("<!-- end -->", "", 1))
    with pytest.raises(LookupError, match="found 0"):
        pages.write("tiers", "new")
    assert page.read_text() == damaged


@pytest.mark.parametrize("flags", [["--scale", "0.5"], ["--profiles", "default"], ["--threads", "1"]])
def test_only_a_whole_run_is_written(flags, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path), "--write", *flags])
    assert "--write takes whole runs" in capsys.readouterr().err
