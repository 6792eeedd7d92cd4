"""A mount in a process of its own, since a process that reads its own mount can wait on itself."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

from support.commands import GOBYPY


@contextmanager
def mount(*arguments, command=GOBYPY):
    """Yield the process, or skip. Its `log()` gives what it has said."""
    if not (find_spec("mfusepy") and shutil.which("fusermount3") and os.access("/dev/fuse", os.W_OK)):
        pytest.skip("needs the mount extra, fuse3 and /dev/fuse")
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen([*command, "mount", *map(str, arguments)], stdout=subprocess.PIPE, stderr=log) as process,
    ):
        process.log = lambda: os.pread(log.fileno(), 1 << 20, 0).decode()
        try:
            assert process.stdout.readline().startswith(b"mounted: "), process.log()
            yield process
        finally:
            process.terminate()
        process.wait(60)
        assert "Traceback" not in process.log()
