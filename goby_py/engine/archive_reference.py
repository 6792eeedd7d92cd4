"""A genome archive read as a reference."""

from collections.abc import Iterator, Sequence

from goby_py.columns.packed import Texts
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.io.atomic import StrPath
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference


def open_reference(paths: StrPath | Sequence[StrPath] | None) -> Reference:
    """The files may be FASTA or genome archives."""
    return Reference(paths, _sequence_pieces)


def _sequence_pieces(path: str, reference: Reference) -> Iterator[tuple[str | None, bytes]]:
    with BatchReader(open_storage(path), reference, Pipeline()) as reader:
        if not reader.kind.has_samples:
            raise UsageError(f"{path}: it holds {reader.kind.name}, and a reference must be a genome")
        for batch in reader.map(lambda batch: batch):
            names, bases = Texts.of(batch["name"]), Texts.of(batch["bases"])
            for row, start in enumerate(batch.numbers("start").tolist()):
                yield None if start else names.item(row).decode(errors="replace"), bases.item(row)
