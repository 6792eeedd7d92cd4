"""Walks a tree and mirrors its folders, links and plain files. No link is followed, on either side."""

import errno
import os
import re
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from goby_py.errors import InputError, UsageError
from goby_py.io.atomic import PendingFile
from goby_tools import flag_use
from goby_tools.operations.delivery.restoring import PERMISSIONS, SUFFIX
from goby_tools.operations.delivery.tasks import Outcome, Task, Totals, attempt, require_success, run_tasks

_UNFINISHED = r"\..*\.[0-9a-f]{8}\.partial"
_KEPT = ".kept"
_LOOKS_OURS = re.compile(rf"(.*\.goby|{_UNFINISHED})(\.kept)*", re.DOTALL)
_COARSEST_TIME = 2 * 10**9


def escaped(name: str) -> str:
    """A file that is copied gets another name if it would be taken for one that we wrote."""
    return name + _KEPT if _LOOKS_OURS.fullmatch(name) else name


def unescaped(name: str) -> str:
    return name.removesuffix(_KEPT) if _LOOKS_OURS.fullmatch(name) else name


def is_unfinished(name: str) -> bool:
    return bool(re.fullmatch(_UNFINISHED, name, re.DOTALL))


def is_archive_name(name: str) -> bool:
    return name.endswith(SUFFIX)


class Listing(NamedTuple):
    files: list[str]
    links: list[str]
    folders: list[str]
    others: list[str]

    @classmethod
    def of(cls, folder: str) -> "Listing":
        listing = cls([], [], [], [])
        by_type = {stat.S_IFREG: listing.files, stat.S_IFLNK: listing.links, stat.S_IFDIR: listing.folders}
        for name in sorted(os.listdir(folder)):
            by_type.get(stat.S_IFMT(os.lstat(os.path.join(folder, name)).st_mode), listing.others).append(name)
        return listing


Planner = Callable[[str, str, list[str]], Iterator[Task]]
"""Given a folder, its mirror and the names of its files, yields what is to be done with those."""


def mirror(source: str, target: str, plan: Planner, force: bool, scheduler: str | None) -> Totals:
    one, other = Path(source).resolve(), Path(target).resolve()
    if one.is_relative_to(other) or other.is_relative_to(one):
        raise UsageError(f"{target}: the output and the input {source} must not lie within each other")
    if scheduler is not None:
        source, target = str(one), str(other)
    flag_use.use("--force")
    folders: list[tuple[str, os.stat_result]] = []
    outcome = run_tasks(_tasks(os.path.join(source, ""), os.path.join(target, ""), plan, force, folders), scheduler)
    for folder, status in reversed(folders):
        with suppress(OSError):
            os.utime(folder, ns=(status.st_atime_ns, status.st_mtime_ns))
    return require_success(source, outcome)


def _tasks(
    source: str, target: str, plan: Planner, force: bool, folders: list[tuple[str, os.stat_result]]
) -> Iterator[Task]:
    try:
        status, listing = os.stat(source), Listing.of(source)
        if os.path.islink(target):  # The root ends in a slash, so it alone may be a link.
            raise FileExistsError(errno.EEXIST, "it is a link, and none is followed", target)
        if not os.path.isdir(target):
            os.mkdir(target, status.st_mode & PERMISSIONS | 0o700)
        for name in filter(is_unfinished, Listing.of(target).files):
            if name + _KEPT not in listing.files:
                os.unlink(os.path.join(target, name))
        planned = list(plan(source, target, listing.files))
    except OSError as error:
        yield partial(Outcome, failures=(f"{error.filename}: {error.strerror}, so {source} is left out",))
        return
    folders.append((target, status))
    yield from planned
    for name in listing.links:
        path = os.path.join(source, name)
        yield partial(attempt, path, partial(_copy_link, path, os.path.join(target, name), force))
    for name in listing.others:
        yield partial(Outcome, failures=(f"{os.path.join(source, name)}: it is no file, folder or link",))
    for name in listing.folders:
        yield from _tasks(os.path.join(source, name), os.path.join(target, name), plan, force, folders)


def _copy_link(source: str, target: str, force: bool) -> Totals:
    text, status = os.readlink(source), os.lstat(source)
    if os.path.islink(target) and os.readlink(target) == text:
        return Totals()
    if os.path.islink(target) and force:
        os.unlink(target)
    elif os.path.lexists(target):
        raise InputError(f"{target}: it is in the way of the link {source}")
    os.symlink(text, target)
    with suppress(OSError, NotImplementedError):
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns), follow_symlinks=False)
    return Totals()


def is_there(path: str, modified: int, size: int | None) -> bool:
    """Whether an earlier run wrote it. Some file systems round a time down to a second or two."""
    with suppress(FileNotFoundError):
        status = os.lstat(path)
        is_rounded = status.st_mtime_ns % 10**9 == 0 and 0 <= modified - status.st_mtime_ns < _COARSEST_TIME
        is_then = is_rounded or abs(status.st_mtime_ns - modified) < 1000
        return stat.S_ISREG(status.st_mode) and is_then and size in (None, status.st_size)
    return False


def is_copied(source: str, target: str) -> bool:
    status = os.lstat(source)
    return is_there(target, status.st_mtime_ns, status.st_size)


def refuse_unless_file(path: str) -> None:
    """Writing to a link or a device would write somewhere else."""
    if os.path.lexists(path) and not stat.S_ISREG(os.lstat(path).st_mode):
        raise InputError(f"{path}: it is in the way, and is not an ordinary file")


def copy_file(source: str, target: str, force: bool, like: str | None = None) -> Totals:
    """The copy gets the time and the permissions of `like`, which is the source unless it is given."""
    if like is not None or not is_copied(source, target):
        status, pending = os.lstat(like or source), PendingFile(target, force, follows_links=False)
        try:
            with open(source, "rb") as original, pending.writing() as file:
                with suppress(OSError):
                    os.chmod(file.fileno(), status.st_mode & PERMISSIONS)
                shutil.copyfileobj(original, file, 1 << 20)
                file.flush()
                os.utime(file.fileno(), ns=(status.st_atime_ns, status.st_mtime_ns))
            pending.commit()
        except BaseException:
            pending.discard()
            raise
    return Totals.of([source], [target])


def files_in(folder: str) -> Iterator[str]:
    listing = Listing.of(folder)
    yield from (os.path.join(folder, name) for name in listing.files if not is_unfinished(name))
    for name in listing.folders:
        yield from files_in(os.path.join(folder, name))
