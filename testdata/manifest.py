"""What manifest.toml says: where each file comes from, and how to tell that it is right."""

import gzip
import hashlib
import tomllib
import zlib
from dataclasses import dataclass
from pathlib import Path

MANIFEST = Path(__file__).with_name("manifest.toml")
DOWNLOADS = "downloads"
"""The folder of packages, and of files that only serve to make others."""


class Unavailable(Exception):
    """The cause for which a file cannot be had."""


@dataclass(frozen=True)
class Package:
    package: str
    version: str
    licence: str


@dataclass(frozen=True)
class Repository:
    repository: str
    commit: str
    licence: str


@dataclass(frozen=True)
class File:
    """Either taken from `path` in `source`, or made by `recipe` from `inputs`."""

    name: str
    sha256: str
    of_content: bool = False
    """Whether the checksum is of what gunzip gives, since deflate's bytes depend on the library."""
    source: Package | Repository | None = None
    path: str = ""
    recipe: str = ""
    inputs: tuple[str, ...] = ()

    def checked(self, data: bytes, origin: object) -> bytes:
        try:
            found = hashlib.sha256(gzip.decompress(data) if self.of_content else data).hexdigest()
        except (OSError, EOFError, zlib.error) as error:
            raise Unavailable(f"{origin} is not whole gzip: {error}") from None
        if found != self.sha256:
            what = f"the content of {origin}" if self.of_content else origin
            raise Unavailable(f"{what} has the SHA-256 {found}, not {self.sha256}")
        return data


def load(path: Path = MANIFEST) -> dict[str, File]:
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    files = []
    for kind, key in ((Package, "debian"), (Repository, "github")):
        for table in tables.get(key, []):
            taken = table.pop("files")
            files += [File(name, source=kind(**table), **row) for name, row in taken.items()]
    for table in tables.get("made", []):
        for name, row in table["files"].items():
            files.append(File(name, recipe=table["recipe"], inputs=tuple(row.pop("inputs", ())), **row))
    return {file.name: file for file in files}
