"""Opens an archive for a command that needs its records."""

from goby_py.engine.decoding import BatchReader
from goby_tools import flag_use
from goby_tools.kinds import kind_of
from goby_tools.run import Run


def open_records(run: Run, path: str, whole: bool = False) -> BatchReader:
    """Linked records get their names, bases and qualities back if there is --reads. With `whole` it is required."""
    reader = run.open_archive(path)
    kind = kind_of(reader.header.schema)
    flag_use.use("--reference", when=run.offers_reference and kind.takes_reference)
    if kind.is_linked(reader.header.message) and (run.reads_path is not None or whole):
        from goby_tools.tiers.link_importers import unlink

        unlink(run, reader)
    return reader
