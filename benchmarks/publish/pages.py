"""The written parts of the docs: each lies between `<!-- begin NAME -->` and `<!-- end -->`."""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.publish.tables import Table, parse


@dataclass(frozen=True)
class Pages:
    root: Path

    @property
    def folder(self) -> Path:
        return self.root / "docs" / "benchmarks"

    def _paths(self) -> Iterator[Path]:
        yield from (self.root / "README.md", self.folder.with_suffix(".md"), *sorted(self.folder.glob("*.md")))

    def _find(self, name: str) -> tuple[Path, re.Match[str]]:
        part = re.compile(rf"(?ms)^<!-- begin {re.escape(name)} -->\n((?:(?!<!-- begin ).)*?)^<!-- end -->$")
        found = [(path, match) for path in self._paths() for match in part.finditer(path.read_text("utf-8"))]
        if len(found) != 1:
            raise LookupError(f"expected one part that begins with <!-- begin {name} --> and ends, found {len(found)}")
        return found[0]

    def path_of(self, name: str) -> Path:
        return self._find(name)[0]

    def read(self, name: str) -> str:
        return self._find(name)[1][1].strip()

    def write(self, name: str, text: str) -> None:
        path, match = self._find(name)
        path.write_text(f"{match.string[: match.start(1)]}\n{text.strip()}\n\n{match.string[match.end(1) :]}", "utf-8")

    def publish(self, suite: str, printed: str, origin: str, pictures: Path) -> None:
        """Put a suite's output in its place, with the pictures that it links to."""
        if not (tables := parse(printed)):
            raise ValueError("it printed no table")
        if empty := [table.title for table in tables if not table.rows]:
            raise ValueError(f"the table '{empty[0]}' has no rows")
        for name in re.findall(r"(?m)^!\[.*\]\((.+)\)$", printed):
            shutil.copy(pictures / name, self.folder / name)
        self.write(suite, f"{printed.strip()}\n\n*Suite `{suite}`: {origin}.*")

    def table(self, suite: str, title: str = "") -> Table:
        """Return the suite's first table whose title has these words."""
        for table in parse(self.read(suite)):
            if title in table.title:
                return table
        raise LookupError(f"the suite {suite} has no table '{title}'")
