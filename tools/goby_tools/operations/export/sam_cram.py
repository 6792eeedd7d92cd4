"""decompress and view, to SAM and CRAM."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import BinaryIO, cast

from goby_py.columns.loads import Load
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError, located
from goby_py.kernels.arrays import Buffer
from goby_tools import flag_use
from goby_tools.formats.alignments import BamRenderer, FarRecords
from goby_tools.formats.bam import far
from goby_tools.formats.base import Renderer
from goby_tools.formats.cram.limits import CramLimits
from goby_tools.formats.cram.options import checked, format_argument
from goby_tools.formats.cram.references import for_writing
from goby_tools.formats.output import PLAIN, Compression, bgzf_compression, compression_for, write_pieces
from goby_tools.formats.sam import htslib
from goby_tools.operations.export.rendering import write_files
from goby_tools.run import Run
from goby_tools.settings import Coding

_STORED = bgzf_compression(0)


def export_through_htslib(
    run: Run,
    reader: BatchReader,
    renderer: Renderer,
    file: BinaryIO,
    output: str,
    format: str,
    level: int | None,
    options: Sequence[str],
    with_header: bool,
    loaders: Iterable[Load] | None,
) -> None:
    assert isinstance(renderer, BamRenderer)
    settings, threads = Coding(options=options).settings, ["-@", str(run.pipeline.threads - 1)]
    with ExitStack() as exits:
        if format == "cram":
            flag_use.use("--level")
            pipe, compression = _cram_pipe(reader, renderer, file, checked(settings, level), threads, exits)
        elif settings:
            raise UsageError(f"SAM has no options, so --option {next(iter(settings))} does not apply")
        else:
            renderer.carries_far_records = True
            sam = _SamPipe(reader.name, renderer, file, _sam_output(output, level), threads, with_header, exits)
            pipe, compression = cast(BinaryIO, sam), _STORED._replace(compress=_stored_and_marked)
        write_files(reader, renderer, [pipe], [compression], loaders)


def _cram_pipe(
    reader: BatchReader,
    renderer: BamRenderer,
    file: BinaryIO,
    options: dict[str, str],
    threads: list[str],
    exits: ExitStack,
) -> tuple[BinaryIO, Compression]:
    folder, stated = exits.enter_context(htslib.workplace()), reader.header.message
    header, arguments = renderer.header, None
    if options.get("no_ref") != "1":
        with located(reader.name):
            known = [*stated.references, *stated.variation_references]
            header, arguments = for_writing(header, known, reader.reference, folder)
    if arguments is None:
        if options.get("embed_ref") == "1" or (options.get("no_ref") == "0" and options.get("embed_ref") != "2"):
            raise UsageError("with these options CRAM needs a reference: give --reference")
        if options.get("embed_ref") != "2":
            options = options | {"no_ref": "1"}
    renderer.cram_limits = CramLimits(header, uses_reference=options.get("no_ref") != "1")
    arguments = ["-O", format_argument(options), *threads, *(arguments or ())]
    pipe = exits.enter_context(htslib.from_bam(reader.name, file, arguments, folder))
    # The source's digest covers the original header, so the one for htslib replaces it only after hashing.
    own, sent = renderer.files[0].preamble, header.serialize()
    return pipe, _STORED._replace(compress=lambda data: _STORED.compress(sent if data == own else data))


def _sam_output(output: str, level: int | None) -> tuple[str, Compression]:
    """Return htslib's name for the format, and our own way to write it."""
    if output.lower().endswith((".gz", ".bgz")):
        return "sam.gz" + ("" if level is None else f",level={level}"), bgzf_compression(level)
    if compression_for(output, level) is not PLAIN:
        raise UsageError(f"{output}: SAM can be written plain or as .gz")
    return "sam", PLAIN


def _stored_and_marked(data: Buffer) -> list[Buffer]:
    return [FarRecords()] * isinstance(data, FarRecords) + _STORED.compress(data)


class _SamPipe:
    """Takes BAM. htslib writes straight to the file until a record is past BAM's range; then its lines are relayed."""

    def __init__(
        self,
        name: str,
        renderer: BamRenderer,
        file: BinaryIO,
        output: tuple[str, Compression],
        threads: list[str],
        with_header: bool,
        exits: ExitStack,
    ) -> None:
        format, compression = output
        self._header, folder = renderer.files[0].preamble, exits.enter_context(htslib.workplace())
        self._exits = exits.enter_context(ExitStack())
        self._relayed = partial(htslib.relayed_from_bam, name, file, folder, far.delivered, compression)
        self._threads, arguments = threads, [*threads, *["-h"] * with_header]
        self._is_relayed = any(length > far.LARGEST for _, length in renderer.header.sequences)
        self._pipe = self._exits.enter_context(
            self._relayed(arguments)
            if self._is_relayed
            else htslib.from_bam(name, file, ["-O", format, *arguments], folder)
        )

    def writelines(self, pieces: Sequence[Buffer]) -> None:
        if pieces and isinstance(pieces[0], FarRecords) and not self._is_relayed:
            self._pipe.write(_STORED.ending)
            self._exits.close()
            self._pipe, self._is_relayed = self._exits.enter_context(self._relayed(self._threads)), True
            self._pipe.writelines(_STORED.compress(self._header))
        write_pieces(self._pipe, pieces)
