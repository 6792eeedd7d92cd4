"""Opens any inputs as one source of batches."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded, changed, unchanged
from goby_py.columns.selection import recut
from goby_py.container.reader import is_archive_file
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.io.encodings import whole_lines
from goby_py.io.storage import is_url, shown_name
from goby_py.kernels.arrays import Int64s
from goby_py.parallel.jobs import ResidentFunction
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.local_references import usual_files
from goby_tools import flag_use
from goby_tools.formats.base import Importer
from goby_tools.formats.detect import own_format, shared_format
from goby_tools.formats.fastx.sample_files import NamedPath, fasta_files_in
from goby_tools.formats.input import PIPE, open_source
from goby_tools.formats.request import ImportRequest, InputFiles
from goby_tools.formats.table import Format
from goby_tools.kinds import KINDS
from goby_tools.run import Run
from goby_tools.settings import Reading


def all_paths(paths: Sequence[str], reading: Reading) -> list[str]:
    listed = list(paths)
    for path in reading.inputs_from:
        listed += _listed_inputs(path)
    if not listed:
        raise UsageError("expected at least one input")
    return [file for path in listed for file in fasta_files_in(path)]


def _listed_inputs(path: str) -> Iterator[str]:
    with open_source(path) as file, located(path):
        text = b"".join(whole_lines(decompressed(read_blocks(file))))
    # find -print0 ends each path with a NUL.
    for number, line in enumerate(text.replace(b"\0", b"\n").splitlines(), 1):
        if line.strip():
            found = _listed_input(os.fsdecode(line.strip()))
            if found == PIPE or is_url(found) or os.path.lexists(found):
                yield found
            elif not found.startswith("#"):
                raise InputError(f"{path}: line {number}: expected the path of an input, and there is no {found}")


def _listed_input(line: str) -> str:
    """After a tab may come the name of its sample."""
    path, _, sample = line.partition("\t")
    if not sample or os.path.exists(line):
        return _listed_path(line)
    return NamedPath.of(_listed_path(path.strip()), _listed_path(sample.strip()))


def _listed_path(line: str) -> str:
    """Spreadsheets, and Windows when it copies a path, put it in quotes."""
    is_quoted = len(line) > 2 and line[0] == line[-1] == '"' and not os.path.exists(line)
    return line[1:-1] if is_quoted else line


def refuse_losses_from_archives(paths: Sequence[str]) -> None:
    for path in paths:
        for flag in ("--drop", "--tier2") if is_url(path) or is_archive_file(path) else ():
            flag_use.refuse(flag, f"{shown_name(path)} is an archive, which is appended as it is: recode it first")


def open_importer(
    run: Run, paths: Sequence[str], reading: Reading, schema: Schema | None, before: Header | None = None
) -> Importer:
    """`before` is the header of the archive that the records are to be appended to."""
    run.serve(paths)
    files = InputFiles(run.open_input)
    format = shared_format(paths, files.peek, reading, schema, before)
    if not KINDS[format.kind].has_samples and (named := [path for path in paths if isinstance(path, NamedPath)]):
        raise UsageError(f"{named[0]}: only genomes have samples to name, and this holds {format.kind}")
    _check_flags(run, files.peek(paths[0]).name, format, reading, schema)
    request = ImportRequest(
        paths=paths,
        files=files,
        format=format.name,
        format_of=partial(own_format, format.name, reading, schema),
        reading=reading,
        schema=schema,
        before=before,
        open_reference=lambda: run.reference,
        resources=run.resources,
        exits=run,
    )
    importer = KINDS[format.kind].importer(request)
    if format.name in ("bam", "sam", "cram") and run.offers_reference and before is None and not run.reference.paths:
        _take_usual_reference(run, importer.header, request.source.name)
    return importer


def _take_usual_reference(run: Run, header: Header, name: str) -> None:
    """Go on as if --reference had named the file in GOBY_REFERENCE that fits these alignments, if one does."""
    from goby_tools.formats.bam.reference import match_reference, stated_sequences, usual_reference

    if not (usual_files() and (stated := BamHeader.parse(header.source.header)).sequences):
        return
    run.reference = usual_reference(list(stated_sequences(stated)), run.reference)
    for path in run.reference.paths:
        run.protect(path)
    header.references.extend(match_reference(stated, run.reference))
    outcome = f"it is stored against {run.reference}, which GOBY_REFERENCE lists and decoding will need"
    logging.getLogger("goby_py").warning(
        "%s: %s", name, outcome if run.reference.paths else "no file in GOBY_REFERENCE fits it, so it is stored without"
    )


def _check_flags(run: Run, name: str, format: Format, reading: Reading, schema: Schema | None) -> None:
    """Refuse the flags that contradict the format, and mark as used those that it takes."""
    kind = KINDS[format.kind]
    if reading.kind not in (None, kind.name) or (reading.paired and not kind.has_pairs):
        raise UsageError(
            f"{name}: it is {format.name.upper()}, which holds {kind.name}, so "
            f"{'--paired' if reading.paired else '--kind ' + str(reading.kind)} does not apply"
        )
    if flag_use.value_of("--kind") not in (None, kind.name):
        flag_use.refuse("--kind", f"the archive holds {kind.name}")
    if kind.message is None and schema is not None:
        if reading.schema is not None:
            flag_use.use("--schema", "--message", "--proto-path")
        elif not f".{schema.name}".endswith(f".{reading.message}"):
            flag_use.refuse("--message", f"without --schema, the records are read as the archive's {schema.name}")
    flag_use.use("--format", "--kind", "--paired")
    is_offered = run.offers_reference and kind.takes_reference
    flag_use.use("--reference", when=format.uses_reference or reading.tier2 or is_offered)


class ArchiveImporter(Importer):
    """An archive's records, in their own chunks unless `recuts` is set."""

    def __init__(self, reader: BatchReader, recuts: bool) -> None:
        reader.check_reference()
        self.reader = reader
        self._recuts = recuts
        self._first_header = reader.header
        self.records_digest = b""
        self.read_permutation: Callable[[], Int64s] = super().permutation
        self.schema, self.header = reader.header.schema, reader.header.message

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        if self._recuts:
            yield from map(already_loaded, recut(self.reader.map(unchanged, in_workers=True), bounds))
        elif self.reader.complete is unchanged:
            yield from self.reader.loaders()
        else:
            yield from map(partial(changed, ResidentFunction(self.reader.complete)), self.reader.loaders())
        if self.reader.header is not self._first_header:
            raise InputError(f"{self.reader.name}: it was appended to, so it must be a file and not a pipe")
        self.digests, self.records_digest = self.reader.index.source_digests, self.reader.index.records_digest

    def permutation(self) -> Int64s:
        return self.read_permutation()
