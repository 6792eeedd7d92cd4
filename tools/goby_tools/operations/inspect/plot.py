"""info --plot: a bar for the bytes of each field."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from goby_py.errors import UsageError
from goby_py.extras import require
from goby_tools.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
_MOST_BARS = 24
_LONGEST_LABEL = 48
_FIELD_COLOUR, _OTHER_COLOUR = "#2a6f97", "#a9b4bc"
# Names come from the file, so a dollar sign in one must not start a formula.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "font.size": 10}


def plot(run: Run, name: str, summary: dict[str, Any], output: str) -> None:
    format = os.path.splitext(output)[1][1:].lower()
    if format not in FORMATS:
        raise UsageError(f"{output}: expected a name that ends in .png, .svg or .pdf")
    require("plot", "--plot")
    from matplotlib import rc_context

    file = run.open_output(output)
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(name, summary).savefig(file, format=format, dpi=150)


def draw(name: str, summary: dict[str, Any]) -> "Figure":
    from matplotlib.figure import Figure

    bars, total, records = list(summary["fields"].items()), summary["bytes"], summary["records"]
    if len(bars) > _MOST_BARS:
        rest = bars[_MOST_BARS - 1 :]
        bars[_MOST_BARS - 1 :] = [(f"({len(rest):,} others)", sum(size for _, size in rest))]
    figure = Figure(figsize=(9, 1.4 + 0.27 * len(bars)), layout="constrained")
    axes = figure.add_subplot()
    drawn = axes.barh(
        range(len(bars)),
        [100 * size / total for _, size in bars],
        color=[_OTHER_COLOUR if field.startswith("(") else _FIELD_COLOUR for field, _ in bars],
        tick_label=[_label(field) for field, _ in bars],
    )
    axes.bar_label(drawn, [f"{size / total:.1%}  ({_size(size)})" for _, size in bars], padding=4, fontsize=9)
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.set_xlim(0, 125 * max(size for _, size in bars) / total)
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(100, axes.get_xlim()[1])])
    axes.set_xlabel("Share of the file (%)")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
    each = f", {8 * total / records:,.1f} bits each" if records else ""
    facts = f"{_size(total)}, {records:,} records{each}, {_label(', '.join(summary['codecs']))}"
    axes.set_title(f"{_label(os.path.basename(name))}\n{facts}", loc="left")
    return figure


def _label(text: str) -> str:
    shown = "".join(letter if letter.isprintable() else "?" for letter in text)
    return shown if len(shown) <= _LONGEST_LABEL else "…" + shown[1 - _LONGEST_LABEL :]


def _size(size: int) -> str:
    for power, unit in ((12, "TB"), (9, "GB"), (6, "MB"), (3, "kB")):
        if size >= 10**power:
            return f"{size / 10**power:,.1f} {unit}"
    return f"{size} B"
