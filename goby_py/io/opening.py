"""Picks the storage for a path, a URL or a file object."""

import os
import stat
import sys
from typing import TYPE_CHECKING, BinaryIO

from goby_py.io.storage import FileStorage, PathStorage, Storage, is_url

if TYPE_CHECKING:
    from goby_py.io.atomic import StrPath


def open_storage(source: "StrPath | BinaryIO") -> Storage:
    if isinstance(source, str) and is_url(source):
        from goby_py.io.remote import RemoteStorage

        return RemoteStorage(source)
    if isinstance(source, str | os.PathLike):
        file = open(source, "rb")  # noqa: SIM115
        if sys.platform != "win32" and stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            return PathStorage(file, os.fspath(source))
        return FileStorage(file, os.fspath(source), owned=True)
    name = getattr(source, "name", None)
    return FileStorage(source, name if isinstance(name, str) else "<stream>", owned=False)
