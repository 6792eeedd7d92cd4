"""The mount command."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from goby_tools import flag_use
from goby_tools.cli import flags

if TYPE_CHECKING:
    from goby_tools.run import Run


@click.command()
@click.argument("archives", metavar="ARCHIVE...", nargs=-1, required=True)
@click.argument("folder")
@flags.run
def mount(run: Run, archives: tuple[str, ...], folder: str) -> None:
    """Show archives, or folders of them, as read-only BAM, FASTQ and FASTA files in FOLDER."""
    from goby_tools.files.mounting import mounted

    with mounted(run, archives, folder) as wait:
        flag_use.report()
        print(f"mounted: {click.format_filename(folder)}", flush=True)
        wait()
