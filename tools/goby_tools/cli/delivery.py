"""The flags and the closing line that make compress and decompress behave as gzip does."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

import click

from goby_tools.cli import flags
from goby_tools.settings import Keeping

if TYPE_CHECKING:
    from goby_tools.operations.delivery.tasks import Totals

output = flags.stack(
    click.option(
        "--output",
        "-o",
        metavar="FILE",
        callback=flags.output_path,
        help="The archive, - for standard output, or OUT/ to mirror a folder. Default: INPUT.goby.",
    ),
    flags.force,
)
keeping = flags.stack(
    click.option("--keep-md5", is_flag=True, help="Give back the file itself, with its gzip or BGZF bytes."),
    click.option("--remove-source", is_flag=True, help="Delete each input once its archive is read back and equal."),
    flags.grouped("keeping", Keeping),
)


def print_closing_line(totals: Totals, started: float) -> None:
    if not sys.stderr.isatty():
        return
    line = f"{time.monotonic() - started:.1f} s"
    if all(totals):
        line = f"{_size(totals.read)} -> {_size(totals.written)}, ratio {max(totals) / min(totals):.2f}, {line}"
    print(f"gobypy: {line}", file=sys.stderr)


def _size(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B" if power else f"{size} bytes"
