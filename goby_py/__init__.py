"""Chunked, indexed archives for sequencing data and any other protobuf records.

The names listed here are the public API. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from goby_py.api.archive import Archive as Archive
    from goby_py.api.archive import open as open
    from goby_py.api.writer import Writer as Writer
    from goby_py.api.writer import append as append
    from goby_py.api.writer import create as create
    from goby_py.columns.batch import Batch as Batch
    from goby_py.columns.column import Column as Column
    from goby_py.errors import DamagedArchiveError as DamagedArchiveError
    from goby_py.errors import GobyError as GobyError
    from goby_py.errors import InputError as InputError
    from goby_py.errors import MissingReferenceError as MissingReferenceError
    from goby_py.errors import SchemaError as SchemaError
    from goby_py.errors import UnsupportedError as UnsupportedError
    from goby_py.errors import UsageError as UsageError
    from goby_py.plugins.codec import Codec as Codec
    from goby_py.plugins.codec import Context as Context
    from goby_py.plugins.codec import Option as Option
    from goby_py.schemas.alignments_pb2 import Alignment as Alignment
    from goby_py.schemas.genomes_pb2 import Segment as Segment
    from goby_py.schemas.reads_pb2 import Read as Read

# Each is imported on first use, so that the command line starts quickly.
_NAMES = {
    "api.archive": ("Archive", "open"),
    "columns.batch": ("Batch",),
    "columns.column": ("Column",),
    "plugins.codec": ("Codec", "Context", "Option"),
    "errors": (
        "DamagedArchiveError",
        "GobyError",
        "InputError",
        "MissingReferenceError",
        "SchemaError",
        "UnsupportedError",
        "UsageError",
    ),
    "schemas.alignments_pb2": ("Alignment",),
    "schemas.genomes_pb2": ("Segment",),
    "schemas.reads_pb2": ("Read",),
    "api.writer": ("Writer", "append", "create"),
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'goby_py' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"goby_py.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
