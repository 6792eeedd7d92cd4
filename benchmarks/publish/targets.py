"""The targets that a table bears on, and which of them the pages show to be missed."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.publish.pages import Pages
from benchmarks.publish.tables import markdown

_DEFAULT, _MEAN, _DECODE = "`default`", "geometric mean", "Decode to plain BAM"


class Target(NamedTuple):
    suite: str
    what: str
    most: float
    measure: Callable[[], float]
    unit: str = ""


def missed(pages: Pages) -> str:
    """A target whose figure is not in the pages is listed too."""
    rows, targets = [], [*_alignments(pages), *_instruments(pages), *_reads(pages), *_genomes(pages), *_others(pages)]
    for suite, what, most, measure, unit in targets:
        try:
            if (figure := measure()) <= most:
                continue
            shown = f"{figure:,.0f}{unit}" if figure >= 50 else f"{figure:.3g}{unit}"
        except LookupError:
            shown = "not measured"
        rows.append([f"[{suite}](benchmarks/{pages.path_of(suite).name})", what, f"{most:,g}{unit}", shown])
    table = markdown(["Suite", "What", "At most", "Measured"], rows, 2)
    return f"{len(targets) - len(rows)} of {len(targets)} targets are met. These are not:\n\n{table}"


def _cell(pages: Pages, suite: str, title: str, column: str, *row: str, unit: str = "") -> Callable[[], float]:
    return lambda: pages.table(suite, title).row(*row).number(column, unit)


def _worst(pages: Pages, suite: str, title: str, column: str) -> Callable[[], float]:
    return lambda: max(pages.table(suite, title).numbers(column))


def _ratio(pages: Pages, suite: str, title: str, column: str, ours: str, peer: str, *row: str) -> Callable[[], float]:
    return lambda: (table := pages.table(suite, title)).row(*row, ours).over(table.row(*row, peer), column)


def _alignments(pages: Pages) -> Iterator[Target]:
    for suite, title in (("alignments", ": alignments"), ("held-out", "")):
        what, column = "`max` ÷ CRAM archive", "`max` ÷ archive"
        yield Target(suite, f"{what}, on the worst file", 0.9, _worst(pages, suite, title, column))
        yield Target(suite, f"{what}, as the geometric mean", 0.8, _cell(pages, suite, title, column, _MEAN))
    for way in ("encode", "decode"):
        cell = partial(_cell, pages, "cores", "")
        yield Target("cores", f"two cores ÷ half of two runs on one, to {way}", 1.1, cell("Ratio", way))
        yield Target("cores", f"the parent's share of the CPU time, to {way}", 4, cell("The parent's share", way), "%")
    suite = "large-alignments"
    for file, encode, decode in (("ecoli", 0.65, 1), ("novaseq", 0.8, 1.25)):
        cell = partial(_cell, pages, suite, file)
        yield Target(suite, f"{file}: encode ÷ CRAM normal", encode, cell("Encode ÷ normal", _DEFAULT))
        yield Target(suite, f"{file}: decode ÷ CRAM normal", decode, cell(f"{_DECODE} ÷ normal", _DEFAULT))
        for profile in ("`fast`", _DEFAULT):
            yield Target(suite, f"{file}: memory of {profile}", 450, cell("Encode", profile, unit="MB"), " MB")
    fast = _cell(pages, suite, "ecoli", f"{_DECODE} ÷ normal", "`fast`")
    yield Target(suite, "ecoli: `fast`, decode ÷ CRAM normal", 0.85, fast)
    for order in (" sorted", "unsorted"):
        for column in ("Encode", _DECODE):
            measure = _cell(pages, "human", order, f"{column} ÷ normal", _DEFAULT)
            yield Target("human", f"{order.strip()}: {column.split()[0].lower()} ÷ CRAM normal", 1, measure)


def _instruments(pages: Pages) -> Iterator[Target]:
    suite = "instruments"
    for profile, mean, worst in ((_DEFAULT, 0.9, 1), ("`max`", 0.84, 0.97)):
        what, column = f"{profile} ÷ CRAM archive", f"{profile} ÷ archive"
        yield Target(suite, f"{what}, as the geometric mean", mean, _cell(pages, suite, "Size", column, _MEAN))
        yield Target(suite, f"{what}, on the worst file", worst, _worst(pages, suite, "Size", column))
    for file in dict.fromkeys(row["Copies of"] for row in pages.table(suite, "Speed").rows):
        cell = partial(_cell, pages, suite, "Speed")
        yield Target(suite, f"{file}: encode ÷ CRAM normal", 1.25, cell("Encode ÷ normal", file, _DEFAULT))
        yield Target(suite, f"{file}: decode ÷ CRAM normal", 2, cell(f"{_DECODE} ÷ normal", file, _DEFAULT))
        yield Target(suite, f"{file}: memory to encode", 450, cell("Encode", file, _DEFAULT, unit="MB"), " MB")


def _reads(pages: Pages) -> Iterator[Target]:
    for profile, most in ((_DEFAULT, 1.03), ("`max`", 0.95)):
        what = f"{profile} ÷ SPRING"
        yield Target("reads", f"{what}, on the worst file", most, _worst(pages, "reads", "Reads", what))
    for column in ("Encode", "Decode"):
        measure = _ratio(pages, "read-speed", "", column, _DEFAULT, "SPRING")
        yield Target("read-speed", f"{column.lower()} ÷ SPRING", 1, measure)
    yield Target(
        "read-speed", "`fast`, encode ÷ pigz", 0.25, _ratio(pages, "read-speed", "", "Encode", "`fast`", "pigz")
    )
    for rate in ("0.2%", "3.0%"):
        for column, most in (("Size", 1), ("Encode", 0.5)):
            measure = _ratio(pages, "long-reads", "", column, _DEFAULT, "CoLoRd", rate)
            yield Target("long-reads", f"{rate} errors: {column.lower()} ÷ CoLoRd", most, measure)


def _genomes(pages: Pages) -> Iterator[Target]:
    for profile, peer, share in ((_DEFAULT, "GeCo -l 6", 0.5), ("`max`", "GeCo3", 1)):
        for column, most in (("Size", 1), ("Encode", share)):
            measure = _ratio(pages, "genomes", "", column, profile, peer, "human-x")
            yield Target("genomes", f"human-x, {profile}: {column.lower()} ÷ {peer}", most, measure)
    suite = "collections"
    yield Target(suite, "size ÷ MBGC max, as the geometric mean", 1, _cell(pages, suite, "", "Of MBGC max", _MEAN))
    for name in ("mpox", "sars2", "proteomes", "viruses", "segments"):
        yield Target(suite, f"{name} ÷ `xz -9`", 0.85, _cell(pages, suite, "small", "Of xz", name))

    def slowest_region(suite: str) -> float:
        rows = [row for row in pages.table(suite).rows if row["Coder"] == _DEFAULT]
        return max(float(cell.split()[-2]) for row in rows if (cell := row["1 kb, median and worst"]))

    def beside_agc(column: str) -> float:
        """On a machine with too little memory for AGC, that is at a smaller size."""
        try:
            return _ratio(pages, "pangenome", "", column, _DEFAULT, "AGC")()
        except LookupError:
            return _ratio(pages, "pangenome", "AGC has the memory", column, _DEFAULT, "AGC")()

    for suite in ("collections", "pangenome"):
        yield Target(suite, "the slowest 1 kb region", 50, partial(slowest_region, suite), " ms")
    yield Target(suite, "one haplotype out", 16.1, _cell(pages, suite, "", "Last sample out", _DEFAULT), " s")
    yield Target(suite, "memory to encode", 8000, _cell(pages, suite, "", "Encode", _DEFAULT, unit="MB"), " MB")
    yield Target(suite, "size ÷ AGC", 1, partial(beside_agc, "Size"))
    yield Target(suite, "encode ÷ AGC", 2, partial(beside_agc, "Encode"))


def _others(pages: Pages) -> Iterator[Target]:
    java = _cell(pages, "tiers", "Tier II", "Java Goby ÷ Java Goby", _MEAN)
    yield Target("tiers", "Tier II ÷ Java Goby, as the geometric mean", 0.6, java)
    ratio = partial(_ratio, pages, "tier-speed", "", "Time")
    yield Target("tier-speed", "Tier II: time ÷ Java Goby", 0.2, ratio("Tier II, `gobypy`", "Tier II, Java"))
    yield Target("tier-speed", "`sort` ÷ `samtools sort`", 0.8, ratio("`gobypy sort`", "`samtools sort`"))
    for row, most in (("No chunk cached", 3), ("Pan to the next kilobase", 0.5)):
        measure = _cell(pages, "regions", "in process", "`fetch` ÷ CRAM", row)
        yield Target("regions", f"{row.lower()}: `fetch` ÷ CRAM normal", most, measure)
    count = _cell(pages, "mount", "mount", "CRAM normal ÷ CRAM", "`samtools view -c`")
    yield Target("mount", "`samtools view -c` ÷ on CRAM normal", 1.5, count)
    cold = _cell(pages, "mount", "mount", "Through the mount", "a cold")
    yield Target("mount", "a cold 1 kb region", 100, cold, " ms")
    yield Target(
        "tables", "writing and iterating ÷ `gzip`, on the worst table", 2, _worst(pages, "tables", "", "Time ratio")
    )

    def first_run() -> float:
        row = pages.table("startup", "compress").row("the wheel")
        return row.number("First run") / row.number("Second run")

    yield Target("startup", "the wheel's first `compress` ÷ its second", 1.2, first_run)
    later = _ratio(pages, "startup", "compress", "Median of later runs", "the wheel", "source")
    yield Target("startup", "the wheel's kernels ÷ those compiled on the spot", 1.1, later)
    yield Target("startup", "the demo", 30, _cell(pages, "startup", "demo", "Measured", "`./run demo`"), " s")
