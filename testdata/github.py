"""Downloads single files of a commit."""

import time
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from testdata.manifest import Repository, Unavailable

RAW_FILES = "https://raw.githubusercontent.com"
PAUSES = (0, 2, 15)
"""The seconds before each try."""
_TIMEOUT = 60


class Server:
    def __init__(self, origin: str) -> None:
        self._origin = origin.rstrip("/")
        self._failure = ""

    def url(self, source: Repository, path: str) -> str:
        return f"{self._origin}/{source.repository}/{source.commit}/{quote(path)}"

    def get(self, url: str) -> bytes:
        """A server that fails every try is not asked again, or hundreds of files would each wait for it."""
        if not self._failure:
            for pause in PAUSES:
                time.sleep(pause)
                try:
                    with urlopen(url, timeout=_TIMEOUT) as response:
                        return response.read()
                except HTTPError as error:
                    error.close()
                    if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code != HTTPStatus.TOO_MANY_REQUESTS:
                        raise Unavailable(f"{url}: {error}") from None
                    cause = str(error)
                except (OSError, HTTPException) as error:
                    cause = str(getattr(error, "reason", error))
            self._failure = f"{self._origin} failed {len(PAUSES)} times: {cause}"
        raise Unavailable(self._failure)
