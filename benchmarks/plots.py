"""The plots. Each is written as SVG into the work folder, and a link to it is printed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from benchmarks.measure import Bench, Usage, skip


@contextmanager
def _printed(bench: Bench, name: str, title: str, panels: int) -> Iterator[Sequence[Any]]:
    if not find_spec("matplotlib"):
        skip(f"the plot {name}", "matplotlib")
        yield []
        return
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure = Figure((4.5 * panels, 3.4), layout="constrained")
        figure.suptitle(title, fontsize=10)
        yield figure.subplots(1, panels, squeeze=False)[0]
        figure.savefig(bench.work / f"{name}.svg", metadata={"Date": None, "Creator": None})
    print(f"\n![{title}]({name}.svg)", flush=True)


def size_against_time(bench: Bench, name: str, results: Mapping[str, tuple[int, Usage, Usage]]) -> None:
    with _printed(bench, f"{name}-size-and-time", f"Size against time on simulated {name}.bam", 2) as panels:
        for axes, title in zip(panels, ("encode", "decode"), strict=False):
            points = {
                label: ((encode if title == "encode" else decode).seconds, size / 1e6)
                for label, (size, encode, decode) in results.items()
            }
            for label, point in points.items():
                axes.plot(*point, "s" if "CRAM" in label else "o", color="grey" if "CRAM" in label else "C0")
                text = label if "CRAM" in label else f"goby-py {label.strip('`')}"
                shift, side = (-7, "right") if point == max(points.values()) else (7, "left")
                axes.annotate(text, point, xytext=(shift, 0), textcoords="offset points", ha=side, va="center", size=9)
            axes.set(xscale="log", xlabel=f"seconds to {title}", ylabel="size, MB")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.set_xticks([1, 2, 5, 10, 20, 50])
            axes.margins(0.15)


def entries_against_references(bench: Bench, entries: Mapping[int, int]) -> None:
    with _printed(bench, "entries-and-references", "Entries against the number of references", 1) as panels:
        for axes in panels:
            axes.plot(list(entries), [100 * count / entries[1] for count in entries.values()], "o-", label="simulated")
            axes.plot([6, 10], [20, 20], color="grey", linewidth=4, label="the paper, on human data")
            axes.set(xlabel="references", ylabel="entries, % of those with one", ylim=(0, 105))
            axes.legend()
