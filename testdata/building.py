"""Puts files into the folder. One gets its name only when it is whole and right, so any run resumes the last."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath

from goby_py.io.atomic import atomic_output
from testdata import debian
from testdata.copies import Copies, read_from_clone
from testdata.github import Server
from testdata.manifest import DOWNLOADS, File, Package, Repository, Unavailable
from testdata.recipes import RECIPES

Offer = tuple[object, Callable[[], bytes]]
"""A place that may have a file, and how to read it there."""


class Builder:
    def __init__(self, folder: Path, files: dict[str, File], copies: Copies, server: Server | None) -> None:
        """With no server, nothing is downloaded, by apt either."""
        self._folder, self._files, self._copies, self._server = folder, files, copies, server
        self._failed_downloads: dict[Package, str] = {}
        self._extracted: tuple[Path, dict[str, bytes]] | None = None

    def build(self, name: str) -> bool:
        """Return whether the file is new."""
        file, path = self._files[name], self._folder / name
        if path.exists():
            try:
                file.checked(path.read_bytes(), path)
            except Unavailable as error:
                raise Unavailable(f"{error}; remove it to have it built again") from None
            return False
        data = self._first_right(file)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_output(path) as output:
            output.write(data)
        return True

    def _first_right(self, file: File) -> bytes:
        causes = []
        try:
            for origin, read in self._offers(file):
                try:
                    return file.checked(read(), origin)
                except (Unavailable, OSError) as error:
                    causes.append(str(error))
        except Unavailable as error:
            causes.append(str(error))
        raise Unavailable("; ".join(causes))

    def _offers(self, file: File) -> Iterator[Offer]:
        for copy in self._copies.named(PurePosixPath(file.name).name, PurePosixPath(file.path).name):
            yield copy, copy.read_bytes
        if isinstance(file.source, Package):
            for deb in self._packages(file.source):
                yield f"{file.path} in {deb}", partial(self._read_from_package, deb, file)
        elif isinstance(file.source, Repository):
            yield from self._commits(file.source, file.path)
        else:
            yield f"what the recipe {file.recipe} made", partial(self._make, file)

    def _commits(self, source: Repository, path: str) -> Iterator[Offer]:
        for clone in self._copies.clones_of(source):
            yield f"{path} in {clone}", partial(read_from_clone, clone, source, path)
        if self._server is None:
            raise Unavailable(f"no right copy from {source.repository} at {source.commit} was given")
        url = self._server.url(source, path)
        yield url, partial(self._server.get, url)

    def _packages(self, package: Package) -> Iterator[Path]:
        yield from self._copies.matching(debian.pattern(package))
        if kept := sorted((self._folder / DOWNLOADS).glob(debian.pattern(package))):
            yield from kept
            raise Unavailable(f"remove {kept[-1]} to have it downloaded again")
        if self._server is None:
            raise Unavailable(f"no right copy of Debian's {package.package} {package.version} was given")
        if package not in self._failed_downloads:
            try:
                yield debian.download(package, self._folder / DOWNLOADS)
                return
            except Unavailable as error:
                self._failed_downloads[package] = str(error)
        raise Unavailable(self._failed_downloads[package])

    def _read_from_package(self, deb: Path, file: File) -> bytes:
        """A package can only be read from its start, so all its files are taken out at once."""
        if self._extracted is None or self._extracted[0] != deb:
            paths = {other.path for other in self._files.values() if other.source == file.source}
            self._extracted = deb, debian.extract(deb, paths)
        if file.path not in self._extracted[1]:
            raise Unavailable(f"{deb} lacks {file.path}")
        return self._extracted[1][file.path]

    def _make(self, file: File) -> bytes:
        for name in file.inputs:
            try:
                self.build(name)
            except Unavailable as error:
                raise Unavailable(f"it is made from {name}: {error}") from None
        return RECIPES[file.recipe](file.name, *(self._folder / name for name in file.inputs))
