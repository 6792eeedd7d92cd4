"""Puts what was written where a power cut cannot lose it."""

import errno
import os
import sys

_UNKNOWN_TO_THE_FILE_SYSTEM = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY)


def sync(descriptor: int) -> None:
    """On macOS, `fsync` leaves the bytes in the drive's own cache, which may write them in any order."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in _UNKNOWN_TO_THE_FILE_SYSTEM:
                raise
