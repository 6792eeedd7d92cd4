"""Finds files, packages and git clones in local folders."""

import fnmatch
import os
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from testdata.manifest import Repository, Unavailable


class Copies:
    def __init__(self, folders: Iterable[Path]) -> None:
        self._files: dict[str, list[Path]] = defaultdict(list)
        self._clones: list[Path] = []
        self._clones_with: dict[str, list[Path]] = {}
        for parent, inner, names in (step for folder in folders for step in os.walk(folder)):
            inner.sort()
            if "HEAD" in names and {"objects", "refs"} <= set(inner):
                self._clones.append(Path(parent))
                inner.clear()
                continue
            for name in names:
                self._files[name].append(Path(parent, name))

    def named(self, *names: str) -> list[Path]:
        return [path for name in dict.fromkeys(names) for path in self._files.get(name, [])]

    def matching(self, pattern: str) -> list[Path]:
        return self.named(*sorted(fnmatch.filter(self._files, pattern)))

    def clones_of(self, source: Repository) -> list[Path]:
        if source.commit not in self._clones_with:
            found = [clone for clone in self._clones if _cat_file(clone, "commit", source.commit) is not None]
            self._clones_with[source.commit] = found
        return self._clones_with[source.commit]


def read_from_clone(clone: Path, source: Repository, path: str) -> bytes:
    if (data := _cat_file(clone, "blob", f"{source.commit}:{path}")) is None:
        raise Unavailable(f"{clone} lacks {path} of the commit {source.commit}")
    return data


def _cat_file(clone: Path, kind: str, name: str) -> bytes | None:
    # With a protocol allowed, a partial clone would download what it lacks.
    environment = os.environ | {"GIT_ALLOW_PROTOCOL": "none"}
    try:
        result = subprocess.run(
            ["git", "--git-dir", clone, "cat-file", kind, name], capture_output=True, env=environment
        )
    except FileNotFoundError:  # Without git, the clone's checked-out files still serve.
        return None
    return None if result.returncode else result.stdout
