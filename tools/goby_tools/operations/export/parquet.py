"""decompress -o OUT.parquet."""

import io
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError
from goby_py.extras import require
from goby_py.sequences.cigars import with_real_cigars
from goby_tools import flag_use
from goby_tools.formats.output import output_descriptor
from goby_tools.run import Run

if TYPE_CHECKING:
    from goby_py.api.arrow import Converter

ROW_GROUP_BYTES = 1 << 26


class _LeftOversError(InputError):
    """The records have fields that their schema lacks."""


class _MutedOnFailure(io.RawIOBase):
    """pyarrow writes a footer even after a failure, which would make part of the records look like all of them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.is_muted = False

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return len(data) if self.is_muted else self._file.write(data)


def export_parquet(run: Run, reader: BatchReader, output: str, level: int | None, options: Sequence[str]) -> None:
    """A Parquet file's types come before its rows. So the export starts again if the rows need wider ones."""
    flag_use.use("--level")
    require("arrow", f"{output}: writing Parquet", "pyarrow.parquet")
    from goby_py.api.arrow import Converter, NotTextError

    reader.check_reference()
    file = run.open_output(output)
    run.show_progress("decompressing")
    binary: list[str] = []
    left_overs = False
    while True:
        try:
            _write(reader, Converter(reader.header, None, binary, left_overs), file, level)
            break
        except NotTextError as error:
            binary.append(error.path)
            cause = f"{error.path} is not all UTF-8"
        except _LeftOversError:
            left_overs, cause = True, "the records have fields that the schema lacks"
        if output_descriptor(output) is not None or not (file.seekable() and reader.container.seekable):
            raise InputError(f"{reader.name}: {cause}, so Parquet takes a second pass: give files and not pipes")
        file.seek(0)
        file.truncate()
    for path in binary:
        logging.getLogger("goby_py").warning("%s: %s is not all UTF-8, so its column is binary", reader.name, path)


def _write(reader: BatchReader, converter: "Converter", file: BinaryIO, level: int | None) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    def convert(batch: Batch) -> Any:
        if converter.omitted(batch):
            raise _LeftOversError
        return converter.convert(with_real_cigars(batch))

    settings = {"compression": "none"} if level == 0 else {"compression": "zstd", "compression_level": level}
    sink = _MutedOnFailure(file)
    with ParquetWriter(sink, converter.schema, **settings) as writer:
        try:
            for group in _row_groups(reader.map(convert)):
                writer.write_table(pa.Table.from_batches(group))
        except BaseException:
            sink.is_muted = True
            raise


def _row_groups(batches: Iterable[Any]) -> Iterator[list[Any]]:
    group, size = [], 0
    for batch in batches:
        group.append(batch)
        size += batch.nbytes
        if size >= ROW_GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group
