"""The schema command."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from goby_py.errors import UsageError
from goby_tools.cli import flags

if TYPE_CHECKING:
    from goby_tools.run import Run


@click.command()
@click.argument("source", metavar="FILE")
@click.option(
    "--check", metavar="NEW", help="List the incompatible changes from FILE to NEW, and fail if there are any."
)
@click.option("--output", "-o", metavar="DIR/", help="Write the schema's .proto files into this folder.")
@flags.force
@flags.message
@flags.run
def schema(
    run: Run, source: str, check: str | None, output: str | None, message: str | None, proto_path: tuple[str, ...]
) -> str:
    """Print the schema of an archive or a .proto file, write its files, or check a newer one."""
    from goby_tools.operations.inspect.schema import incompatible_changes, load_schema, write_files
    from goby_tools.schema_text.print import print_schema

    if output is not None and check is not None:
        raise UsageError("--check writes no files, so it does not go with --output")
    if output is None and run.force:
        raise UsageError("--force applies only with --output")
    if output is not None:
        return write_files(run, source, load_schema(run, source, message, proto_path), output)
    if check is None:
        return print_schema(load_schema(run, source, message, proto_path)).rstrip()
    if changes := incompatible_changes(run, source, check, message, proto_path):
        print("\n".join(changes))
        raise SystemExit(1)
    return f"{check} is compatible with {source}"
