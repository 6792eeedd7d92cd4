"""verify MIRROR --against TREE: whether each file of the tree would come back."""

import filecmp
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from goby_py.errors import InputError
from goby_tools.operations.delivery import mirror
from goby_tools.operations.delivery.removal import first_not_held
from goby_tools.operations.delivery.tasks import Outcome, Setup, Task, Totals, attempt
from goby_tools.operations.delivery.tree_storing import archives_by_file


def comparisons(setup: Setup, source: str, target: str) -> Iterator[Task]:
    """Yield a task for all that is in the source. The mirror may hold more, as after --remove-source."""
    listing, held = mirror.Listing.of(source), archives_by_file(setup, target)
    by_archive = defaultdict(list)
    for name in (*listing.files, *listing.links, *listing.others):
        path = os.path.join(source, name)
        if name in held and name in listing.files:
            by_archive[held[name]].append(path)
        else:
            copy = os.path.join(target, mirror.escaped(name) if name in listing.files else name)
            yield partial(attempt, path, partial(_require_copied, path, copy))
    for archive, paths in by_archive.items():
        yield partial(attempt, paths[0], partial(_require_held, setup, archive, paths))
    for name in listing.folders:
        path, inner = os.path.join(source, name), os.path.join(target, name)
        if os.path.isdir(inner) and not os.path.islink(inner):
            yield from comparisons(setup, path, inner)
        else:
            yield partial(Outcome, failures=(f"{path}: the mirror has no folder {inner}",))


def _require_held(setup: Setup, archive: str, paths: Sequence[str]) -> Totals:
    if (unproven := first_not_held(setup, archive, paths, needs_md5=False)) is not None:
        raise InputError(": ".join(unproven))
    return Totals()


def _require_copied(path: str, copy: str) -> Totals:
    if not os.path.lexists(copy):
        raise InputError(f"{path}: the mirror has no archive or copy of it")
    if os.path.islink(path) or os.path.islink(copy):
        is_same = os.path.islink(path) and os.path.islink(copy) and os.readlink(path) == os.readlink(copy)
    else:
        filecmp.clear_cache()  # It would go by size and time on a second call.
        is_same = filecmp.cmp(path, copy, shallow=False)
    if not is_same:
        raise InputError(f"{path}: it differs from its copy {copy}")
    return Totals()
