"""The plots, written as SVG into the work folder."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from benchmarks.measure import Bench, Usage, skip


@contextmanager
def _figure(bench: Bench, name: str, panels: int) -> Iterator[Sequence[Any]]:
    if not find_spec("matplotlib"):
        skip(f"the plot {name}", "matplotlib")
        yield []
        return
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure = Figure((4.5 * panels, 3.4), layout="constrained")
        yield figure.subplots(1, panels, squeeze=False)[0]
        figure.savefig(bench.work / f"{name}.svg", metadata={"Date": None, "Creator": None})


def size_against_time(bench: Bench, name: str, results: Mapping[str, tuple[int, Usage, Usage]]) -> None:
    with _figure(bench, f"{name}-size-and-time", 2) as panels:
        for axes, title in zip(panels, ("encode", "decode"), strict=False):
            for label, (size, encode, decode) in results.items():
                point = ((encode if title == "encode" else decode).seconds, size / 1e6)
                axes.plot(*point, "s" if "CRAM" in label else "o", color="grey" if "CRAM" in label else "C0")
                axes.annotate(label.strip("`"), point, xytext=(5, 3), textcoords="offset points")
            axes.set(xscale="log", xlabel=f"seconds to {title}", ylabel="MB")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.set_xticks([1, 2, 5, 10, 20, 50])
            axes.margins(0.2)


def entries_against_references(bench: Bench, entries: Mapping[int, int]) -> None:
    with _figure(bench, "entries-and-references", 1) as panels:
        for axes in panels:
            axes.plot(list(entries), [100 * count / entries[1] for count in entries.values()], "o-", label="simulated")
            axes.plot([6, 10], [20, 20], color="grey", linewidth=4, label="the paper, on human data")
            axes.set(xlabel="references", ylabel="entries, % of those with one", ylim=(0, 105))
            axes.legend()
