"""Restores the genomes of an archive: into a folder, or one after another in one file."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import chain, count, takewhile
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.engine.decoding import BatchReader
from goby_py.errors import DamagedArchiveError, UsageError, located
from goby_py.io.atomic import PendingFile
from goby_py.schemas.container_pb2 import TextFile
from goby_py.sequences.samples import digest_groups, find_sample, group_digest, sample_name
from goby_tools import flag_use
from goby_tools.formats.output import PLAIN, Compression, compression_for, output_descriptor, refuse_if_input
from goby_tools.operations.export.destination import Destination, RenderedPart, check_source_digest, prepare
from goby_tools.run import Run

if TYPE_CHECKING:
    from goby_py.engine.regions import Regions
    from goby_py.kinds.regions import Region

Opener = Callable[[TextFile], AbstractContextManager[BinaryIO | None]]
_LINE = 60


def is_folder(output: str) -> bool:
    return output.endswith((os.sep, "/")) or os.path.isdir(output)


def chosen(reader: BatchReader, names: Sequence[str]) -> dict[int, str]:
    """Return the samples that are named, by number, each once and in the order given."""
    files = reader.kind.samples(reader.header.message)
    with located(reader.name):
        return {find_sample(files, name): name for name in names}


def loaders_of(reader: BatchReader, names: Sequence[str]) -> Iterator[Load] | None:
    """With no names, return None, which stands for every chunk."""
    return chain(*map(reader.sample_loaders, chosen(reader, names).values())) if names else None


def restore(run: Run, reader: BatchReader, outputs: Sequence[str], level: int | None, names: Sequence[str]) -> None:
    files = reader.header.message.source.files
    if not reader.kind.has_samples:
        raise UsageError(f"{outputs[0]}: only genomes are restored into a folder; name a file")
    chosen(reader, names)
    if is_folder(outputs[0]):
        flag_use.use("--force")
        opener, compression = run.enter_context(_folder(run, reader, outputs[0])), PLAIN
    elif len(files) > 1 and not names and output_descriptor(outputs[0]) is None:
        raise UsageError(
            f"{reader.name}: it holds {len(files)} genomes: give -o DIR/ for all, or --sample NAME for one"
        )
    else:
        file, compression = run.open_output(outputs[0], binary=False), compression_for(outputs[0], level)
        opener = lambda _: nullcontext(file)  # noqa: E731
    flag_use.use("--level", when=level == 0 or compression is not PLAIN)
    run.show_progress("decompressing")
    _write_samples(reader, opener, compression, names, joins=not is_folder(outputs[0]))


def write_only_sample(reader: BatchReader, file: BinaryIO | None, compression: Compression) -> None:
    _write_samples(reader, lambda _: nullcontext(file), compression, (), joins=False)


def check(reader: BatchReader) -> None:
    _write_samples(reader, lambda _: nullcontext(), PLAIN, (), joins=False)


@contextmanager
def _folder(run: Run, reader: BatchReader, folder: str) -> Iterator[Opener]:
    """The files appear together, at the end. On failure they are removed, and so is a folder made for them."""
    pending: list[PendingFile] = []
    names: set[str] = set()

    def opener(stated: TextFile) -> AbstractContextManager[BinaryIO]:
        name = stated.name or "genome.fa"
        if name in (".", "..", *names) or set(name) & set("/\\\0") or os.path.splitdrive(name)[0]:
            raise DamagedArchiveError(
                f"{reader.name}: the stored name {name!r} is not that of a new file in the folder"
            )
        names.add(name)
        refuse_if_input(path := os.path.join(folder, name), run.input_paths)
        pending.append(PendingFile(path, run.force, follows_links=False))
        return pending[-1].writing()

    is_new = not os.path.isdir(folder)
    if is_new:
        os.mkdir(folder)
    try:
        yield opener
        for file in pending:
            file.commit()
    except BaseException:
        for file in pending:
            file.discard()
        if is_new:
            with suppress(OSError):
                os.rmdir(folder)
        raise


def _write_samples(
    reader: BatchReader, opener: Opener, compression: Compression, names: Sequence[str], joins: bool
) -> None:
    from goby_tools.formats.fastx.genomes import GenomeRenderer

    renderer = GenomeRenderer(reader.header.schema, tidy=False)

    def files() -> Sequence[TextFile]:
        return reader.header.message.source.files or [TextFile()]  # On a pipe the list may grow.

    def render(batch: Batch) -> list[tuple[int, RenderedPart]]:
        numbers = batch.numbers("sample")
        if batch.count and numbers.max() >= len(files()):
            raise DamagedArchiveError(
                f"a segment is of sample {numbers.max()}, which the header does not list", "records"
            )
        runs = np.split(np.arange(batch.count), np.flatnonzero(np.diff(numbers)) + 1) if batch.count else []
        return [render_sample(int(numbers[rows[0]]), batch if len(runs) == 1 else take(batch, rows)) for rows in runs]

    def render_sample(number: int, batch: Batch) -> tuple[int, RenderedPart]:
        return number, prepare(renderer.render(batch)[0], files()[number], compression)

    parts = chain.from_iterable(reader.map(render, loaders_of(reader, names)))
    current = next(parts, None)
    written: dict[int, bytes] = {}
    destination = None
    for number in chosen(reader, names) or takewhile(lambda number: number < len(files()), count()):
        with opener(files()[number]) as file:
            if joins and file is not None and destination is not None and destination.is_within_line:
                file.writelines(compression.compress(b"\n"))
            destination = Destination(file, files()[number], compression)
            while current is not None and current[0] == number:
                destination.write(current[1])
                current = next(parts, None)
            destination.finish(reader.name, None)
        written[number] = destination.digest
    if current is not None:
        raise UsageError(f"{reader.name}: its samples are mixed, so they cannot be restored as files")
    for group, stated in digest_groups(reader.index.source_digests):
        if all(number in written for number in group):
            check_source_digest(reader.name, stated, group_digest([written[number] for number in group]))
    renderer.warn(reader.name)


def wanted_regions(
    reader: BatchReader, lookup: "Regions", regions: Sequence[str], names: Sequence[str]
) -> list[tuple[str, "Region", str | None]]:
    """Return the title, the region and the sample of each. With no names, a region is of every sample that has it."""
    files = reader.kind.samples(reader.header.message)
    if len(picked := chosen(reader, names)) == 1 or len(files) <= 1:
        only = next(iter(picked.values()), None)
        return [(text, lookup.parse(text, only), only) for text in regions]
    samples = [files[number].name for number in picked or range(len(files))]
    pairs = [(sample, text) for sample in samples for text in regions if picked or _may_have(lookup, sample, text)]
    for text in set(regions).difference(text for _, text in pairs):
        lookup.parse(text, samples[0])  # This raises, and suggests a name.
    return [(f"{sample_name(sample)}#{text}", lookup.parse(text, sample), sample) for sample, text in pairs]


def _may_have(lookup: "Regions", sample: str, text: str) -> bool:
    wholes = (text, text.rpartition(":")[0] or text)
    return any(lookup.locator.knows(name, sample) for name in {*wholes, *(whole.strip("{}") for whole in wholes)})


def print_regions(
    run: Run, lookup: "Regions", regions: Iterable[tuple[str, "Region", str | None]], output: str, level: int | None
) -> None:
    """Print FASTA as samtools faidx does. `regions` gives the title, the region and the sample of each."""
    compression = compression_for(output, level)
    flag_use.use("--level", when=compression is not PLAIN)
    destination = Destination(run.open_output(output, binary=False), TextFile(), compression)

    def write(lines: list[bytes]) -> None:
        destination.write(prepare(b"".join(lines), TextFile(), compression))

    for text, region, sample in regions:
        held, title = b"", [b">" + os.fsencode(text) + b"\n"]
        for batch in lookup.batches(region, sample):
            held += Texts.of(batch["bases"]).data.tobytes()
            whole = len(held) - len(held) % _LINE
            write([*title, *(held[at : at + _LINE] + b"\n" for at in range(0, whole, _LINE))])
            held, title = held[whole:], []
        write([*title, held + b"\n" * bool(held)])
    destination.finish(output, None)
