"""Builds the corpus that the tests and the benchmark read. testdata/manifest.toml has its sources and checksums."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from testdata import github, manifest
from testdata.building import Builder
from testdata.copies import Copies
from testdata.manifest import DOWNLOADS, Unavailable


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("./run data", description=__doc__)
    parser.add_argument("folder", type=Path, help="files that it has are checked, and never replaced")
    parser.add_argument(
        "--from",
        dest="copies",
        metavar="FOLDER",
        type=Path,
        action="append",
        default=[],
        help="look here first, at any depth, for files, .deb packages and git clones; repeatable",
    )
    parser.add_argument("--only", metavar="PATTERN", nargs="+", default=["*"], help="such as 'genomes/*'")
    network = parser.add_mutually_exclusive_group()
    network.add_argument("--offline", action="store_true", help="download nothing")
    network.add_argument(
        "--github", metavar="URL", default=github.RAW_FILES, help="a server of URL/OWNER/REPOSITORY/COMMIT/PATH"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser, files = _parser(), manifest.load()
    flags = parser.parse_args(arguments)
    names = [name for name in files if not name.startswith(f"{DOWNLOADS}/")]
    for pattern in flags.only:
        if not any(fnmatchcase(name, pattern) for name in names):
            parser.error(f"no file of the corpus matches {pattern}")
    for folder in flags.copies:
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    if not flags.github.startswith(("http://", "https://")):
        parser.error(f"{flags.github} is not an http or https URL")
    names = [name for name in names if any(fnmatchcase(name, pattern) for pattern in flags.only)]
    server = None if flags.offline else github.Server(flags.github)
    try:
        flags.folder.mkdir(parents=True, exist_ok=True)
        missing = _build(Builder(flags.folder, files, Copies(flags.copies), server), names)
    except OSError as error:
        print(error, file=sys.stderr)
        return 1
    for cause, group in missing.items():
        print(f"missing: {', '.join(group)}: {cause}", file=sys.stderr)
    print(f"{flags.folder} has {len(names) - sum(map(len, missing.values()))} of {len(names)} files.")
    if not missing:
        print(f"The tests read them with GOBY_CORPUS={flags.folder.resolve()}")
    return 1 if missing else 0


def _build(builder: Builder, names: Sequence[str]) -> dict[str, list[str]]:
    """Return the files that could not be had, by cause."""
    missing = defaultdict(list)
    for number, name in enumerate(names, 1):
        try:
            if builder.build(name):
                print(f"{number}/{len(names)} {name}", flush=True)
        except Unavailable as error:
            missing[str(error)].append(name)
    return missing


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("interrupted: the same command resumes")
