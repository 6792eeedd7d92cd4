"""The commands, their flags and their help."""

import json
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from goby_tools.cli import flags
from goby_tools.operations.settings import Coding, Reading

if TYPE_CHECKING:
    from goby_tools.operations.run import Run

app = typer.Typer(
    help="Store sequencing data, and any other protobuf records, in small and exact .goby archives.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _run(threads: int | None, references: list[str] | None = None, force: bool = False) -> "Run":
    from goby_tools.operations.run import Run

    return Run(threads, references, force)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gobypy {version('goby-py')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def compress(
    inputs: flags.Inputs,
    output: flags.Output,
    profile: flags.Profile = "default",
    codec: flags.Codec = None,
    option: flags.CodecOptions = None,
    reference: flags.References = None,
    format: flags.InputFormat = None,
    schema: flags.Schema = None,
    message: flags.Message = None,
    proto_path: flags.ProtoPath = None,
    chunk_records: flags.ChunkRecords = None,
    threads: flags.Threads = None,
    force: flags.Force = False,
) -> None:
    """Store BAM, SAM, CRAM, JSON lines or length-delimited protobuf in an archive."""
    from goby_tools.operations import compress as operation

    with _run(threads, reference, force) as run:
        reading = Reading(format, schema, message, proto_path)
        operation.compress(run, inputs, output, reading, Coding(codec, profile, option, chunk_records))


@app.command()
def decompress(
    archive: flags.Archive,
    output: flags.Output,
    format: flags.OutputFormat = None,
    level: Annotated[
        int | None, Option(min=0, max=9, help="The output's compression level. 0 gives plain BAM.")
    ] = None,
    reference: flags.References = None,
    threads: flags.Threads = None,
    force: flags.Force = False,
) -> None:
    """Restore an archive's records, in the format that the output's suffix names."""
    from goby_tools.operations import export

    with _run(threads, reference, force) as run:
        export.decompress(run, archive, output, format, level)


@app.command()
def view(
    archive: flags.Archive,
    format: flags.OutputFormat = None,
    header: Annotated[bool, Option("--header", help="Print the SAM header too.")] = False,
    reference: flags.References = None,
    threads: flags.Threads = None,
) -> None:
    """Print an archive's records as text."""
    from goby_tools.operations import export

    with _run(threads, reference) as run:
        export.view(run, archive, format, header)


@app.command()
def info(
    archive: flags.Archive,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    reference: flags.References = None,
) -> None:
    """Show what an archive holds, and the bytes that each field takes."""
    from goby_tools.operations import describe

    with _run(1) as run:
        summary = describe.summarize(run.open_archive(archive))
    print(json.dumps(summary, indent=2) if as_json else describe.format_summary(summary))


@app.command()
def verify(archive: flags.Archive, reference: flags.References = None, threads: flags.Threads = None) -> None:
    """Check every byte of an archive, and decode every record."""
    from goby_tools.operations import export

    with _run(threads, reference) as run:
        result = export.verify(run, archive)
    print(result)


@app.command()
def recode(
    archive: flags.Archive,
    output: flags.Output,
    profile: flags.Profile = "default",
    codec: flags.Codec = None,
    option: flags.CodecOptions = None,
    chunk_records: flags.ChunkRecords = None,
    reference: flags.References = None,
    threads: flags.Threads = None,
    force: flags.Force = False,
) -> None:
    """Write the same records with another codec, profile or chunk size."""
    from goby_tools.operations import compress as operation

    with _run(threads, reference, force) as run:
        operation.recode(run, archive, output, Coding(codec, profile, option, chunk_records))


@app.command()
def append(
    archive: Annotated[str, Argument(metavar="ARCHIVE.goby", help="The archive to add to.")],
    inputs: flags.Inputs,
    profile: flags.Profile = "default",
    codec: flags.Codec = None,
    option: flags.CodecOptions = None,
    reference: flags.References = None,
    format: flags.InputFormat = None,
    schema: flags.Schema = None,
    message: flags.Message = None,
    proto_path: flags.ProtoPath = None,
    chunk_records: flags.ChunkRecords = None,
    threads: flags.Threads = None,
) -> None:
    """Add records of the same or a compatible schema, from foreign files or other archives."""
    from goby_tools.operations import compress as operation

    with _run(threads, reference) as run:
        reading = Reading(format, schema, message, proto_path)
        operation.append(run, archive, inputs, reading, Coding(codec, profile, option, chunk_records))


@app.command()
def schema(
    source: Annotated[str, Argument(metavar="FILE", help="An archive or a .proto file.")],
    check: Annotated[str | None, Option(metavar="NEW", help="List the incompatible changes from FILE to NEW.")] = None,
    message: flags.Message = None,
    proto_path: flags.ProtoPath = None,
    reference: flags.References = None,
) -> None:
    """Print a schema, or check that a newer one is compatible with it."""
    from goby_tools.operations import schemas
    from goby_tools.proto_text import print_schema

    with _run(1) as run:
        if check is None:
            print(print_schema(schemas.load_schema(run, source, message, proto_path or [])), end="")
            return
        changes = schemas.check(run, source, check, message, proto_path or [])
    print("\n".join(changes) or f"{check} is compatible with {source}")
    raise typer.Exit(1 if changes else 0)


@app.command()
def codecs() -> None:
    """List the installed codecs and their options."""
    from goby_tools.operations.describe import list_codecs

    print(list_codecs())
