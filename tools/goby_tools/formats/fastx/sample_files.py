"""The files of a collection as users give them: in folders, in lists with names, and with names that clash."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PurePath
from typing import Self

from goby_py.errors import UsageError
from goby_py.sequences.samples import file_name_of, sample_name

_NAMES_SHOWN = 3


class NamedPath(str):
    """A path, with the name that a list gives to its sample."""

    sample: str

    @classmethod
    def of(cls, path: str, sample: str) -> Self:
        if set(sample) & set("/\\\0\t") or not sample.isprintable():
            raise UsageError(f"{path}: expected a sample's name that could be a file's, found {sample!r}")
        named = cls(path)
        named.sample = sample
        return named


def is_fasta_name(name: str) -> bool:
    return sample_name(file_name_of(name)) != file_name_of(name)


def fasta_files_in(path: str) -> list[str]:
    """Return a folder's FASTA files at any depth, in the order of their paths. Any other path is returned as it is."""
    if not os.path.isdir(path):
        return [path]
    found: list[str] = []
    others: list[str] = []
    for folder, inner, names in os.walk(path, onerror=_fail):
        others += [os.path.join(folder, name) for name in inner if os.path.islink(os.path.join(folder, name))]
        for name in names:
            (found if is_fasta_name(name) and name[0] != "." else others).append(os.path.join(folder, name))
    if isinstance(path, NamedPath) and len(found) > 1:
        raise UsageError(f"{path}: sample {path.sample!r} must be one file, and this folder has {len(found):,}")
    if found and others:
        shown = ", ".join(sorted(others)[:_NAMES_SHOWN]) + ", ..." * (len(others) > _NAMES_SHOWN)
        logging.getLogger("goby_py").warning(
            "%s: only FASTA files are stored, which leaves out %s: %s", path, f"{len(others):,}", shown
        )
    if isinstance(path, NamedPath) and found:
        return [NamedPath.of(found[0], path.sample)]
    return sorted(found, key=lambda file: PurePath(file).parts) or [path]


def _fail(error: OSError) -> None:
    raise error


def stored_names(paths: Sequence[str]) -> list[str]:
    """Return the name that each file is stored under. Those that would clash are named after their folders."""
    names = [file_name_of(os.path.basename(path)) for path in paths]
    alike = defaultdict(list)
    for number, path in enumerate(paths):
        if isinstance(path, NamedPath):
            names[number] = _renamed(names[number], path.sample)
        else:
            alike[sample_name(names[number])].append(number)
    folders: dict[int, str] = {}
    for numbers in (numbers for numbers in alike.values() if len(numbers) > 1):
        folders.update(zip(numbers, _telling_folders([paths[number] for number in numbers]), strict=True))
    uses = Counter([*folders.values(), *map(sample_name, names)])
    for number, folder in folders.items():
        if folder:
            own = folder if uses[folder] == 1 else f"{folder}_{sample_name(names[number])}"
            names[number] = _renamed(names[number], own)
    return names


def _renamed(file_name: str, sample: str) -> str:
    return file_name_of(sample + (file_name.removeprefix(sample_name(file_name)) or ".fa"))


def _telling_folders(paths: Sequence[str]) -> list[str]:
    """Return each path's folders, less the first and last ones that all have."""
    folders = [list(PurePath(os.path.abspath(path)).parent.parts) for path in paths]
    for end in (0, -1):
        while all(folders) and len({parts[end] for parts in folders}) == 1:
            for parts in folders:
                parts.pop(end)
    return ["_".join(parts) for parts in folders]
