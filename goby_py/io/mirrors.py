"""Tells another copy of a remote file from a file that has changed.

An ETag means something only where it was given, so mirrors may each have their own. A copy with a new tag
must have the same size, the same start and the same tail, where the index and the digests are.
"""

from collections.abc import Callable

from goby_py.errors import InputError
from goby_py.io.endpoints import Piece, Version
from goby_py.parallel.forking import Lock

_START_BYTES = 1 << 12
# Where several servers take turns behind one URL, a request cannot choose among them.
_TURNS = 8
_PROBES = 16


def _changed() -> InputError:
    return InputError("the file changed while it was being read: open it again")


def _place(version: Version) -> str:
    """The query is left out, since a signature in it differs each time."""
    return (version.url or "").partition("?")[0]


def _identity(version: Version) -> str:
    return version.tag or _place(version)


class Mirrors:
    def __init__(self, size: int, first: Piece, request: Callable[[int, int, str | None], Piece]) -> None:
        self._size = size
        self._request = request
        self._lock = Lock()
        self._landmarks = [(0, first.data[:_START_BYTES])]
        self._versions = {_identity(first.version): first.version}
        self._places = {_place(first.version)}
        self._compared = {_identity(first.version)}

    def know_by(self, offset: int, data: bytes) -> None:
        """Have every copy show these bytes too."""
        self._landmarks.append((offset, data))
        if len(self._compared) > 1:  # Not all of them gave these bytes.
            self._compared.clear()

    def check(self, piece: Piece) -> None:
        """Raise unless the piece is of the file that was opened."""
        self._check_size(piece)
        version, identity = piece.version, _identity(piece.version)
        if identity not in self._compared:
            with self._lock:
                if identity not in self._compared:
                    if version.url is None or self._is_replaced(version):
                        raise _changed()
                    for offset, data in self._landmarks:
                        self._compare(version, offset, data)
                    self._versions[identity] = version
                    self._compared.add(identity)
        self._places.add(_place(version))

    def _check_size(self, piece: Piece) -> None:
        if not piece.data or piece.file_size not in (None, self._size):
            raise _changed()

    def _is_replaced(self, version: Version) -> bool:
        """Whether a URL that has answered before now gives a new tag and time, and no other."""
        if version.tag is None or version.tag in self._versions or _place(version) not in self._places:
            return False
        if version.modified and any(known.modified == version.modified for known in self._versions.values()):
            return False
        return all(self._ask(version, 0, 1).version.tag == version.tag for _ in range(_PROBES))

    def _compare(self, version: Version, offset: int, expected: bytes) -> None:
        done, turns = 0, 1
        while done < len(expected):
            piece = self._ask(version, offset + done, offset + len(expected))
            if not expected.startswith(piece.data, done):
                raise _changed()
            if _identity(piece.version) == _identity(version) or turns == _TURNS:
                done, turns = done + len(piece.data), 0
            turns += 1

    def _ask(self, version: Version, start: int, end: int) -> Piece:
        try:
            piece = self._request(start, end, version.url)
        except (InputError, FileNotFoundError):  # A signed URL may be good for one request.
            piece = self._request(start, end, None)
        self._check_size(piece)
        return piece
