"""A genome archive read as a reference."""

from collections.abc import Iterator

from goby_py.columns.packed import Texts
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.io.storage import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference


def sequence_pieces(path: str, reference: Reference) -> Iterator[tuple[str | None, bytes]]:
    """Yield each segment's bases; with the name of its sequence, if it is the first of that."""
    with BatchReader(open_storage(path), reference, Pipeline()) as reader:
        if reader.header.schema.kind != "genome":
            raise UsageError(f"{path}: it holds {reader.header.schema.kind}, and a reference must be a genome")
        for batch in reader.map(lambda batch: batch):
            names, bases = Texts.of(batch["name"]), Texts.of(batch["bases"])
            for row, start in enumerate(batch.numbers("start").tolist()):
                yield None if start else names.item(row).decode(errors="replace"), bases.item(row)
