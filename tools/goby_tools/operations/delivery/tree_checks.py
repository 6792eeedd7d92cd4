"""verify and info, on an archive's MD5s and on trees."""

import json
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from goby_py.errors import UsageError
from goby_py.io.storage import is_url
from goby_tools import flag_use
from goby_tools.formats.input import is_read_once
from goby_tools.operations.delivery import mirror
from goby_tools.operations.delivery.restoring import check_md5
from goby_tools.operations.delivery.tasks import Setup, Totals, attempt, require_success, run_tasks
from goby_tools.operations.inspect.info import summarize
from goby_tools.operations.inspect.verify import verify
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run


def _verify_with_md5(run: Run, path: str) -> str:
    report = verify(run, path)
    return report + (check_md5(open_records(run, path)) if is_url(path) or not is_read_once(path) else "")


def _divided(root: str) -> tuple[list[str], list[str]]:
    flag_use.refuse("--reads", "the archives of a tree each hold their own reads")
    paths = list(mirror.files_in(root))
    return list(filter(mirror.is_archive_name, paths)), [path for path in paths if not mirror.is_archive_name(path)]


def verify_any(run: Run, path: str, sources: Sequence[str]) -> str:
    """Check an archive or a mirror, and compare it with its sources if there are any."""
    if os.path.isdir(path):
        return _verify_tree(run, path, sources)
    run.serve(sources)
    if not sources:
        return _verify_with_md5(run, path)
    from goby_tools.operations.inspect.verify_against import compare

    return f"{_verify_with_md5(run, path)}; {compare(run, path, sources)}"


def _verify_tree(run: Run, root: str, sources: Sequence[str]) -> str:
    if sources and (len(sources) > 1 or not os.path.isdir(sources[0])):
        raise UsageError(f"{root}: it is a folder, so --against takes the one folder that it mirrors")
    if sources and os.path.samefile(root, sources[0]):
        raise UsageError(f"{root}: --against takes the folder that it mirrors, and not itself")
    setup, (archives, copies) = Setup.of(run), _divided(root)

    def check(path: str) -> Totals:
        with setup.run() as own:
            _verify_with_md5(own, path)
        return Totals()

    require_success(root, run_tasks(partial(attempt, path, partial(check, path)) for path in archives))
    if not sources:
        return f"{root}: OK: {len(archives):,} archives; {len(copies):,} copied files have nothing to be compared with"
    from goby_tools.operations.delivery.tree_comparing import comparisons

    flag_use.use("--against")
    require_success(root, run_tasks(comparisons(setup, sources[0], root)))
    return f"{root}: OK: {len(archives):,} archives and {len(copies):,} copied files; they hold all of {sources[0]}"


def describe_tree(run: Run, root: str, as_json: bool) -> None:
    flag_use.refuse("--plot", "it draws the fields of one archive")
    setup, (archives, copies) = Setup.of(run), _divided(root)
    summaries: dict[str, dict[str, Any]] = {}

    def describe(path: str) -> Totals:
        with setup.run() as own:
            own.decodes, reader = False, own.open_archive(path)
            summary = summarize(reader)
            summary["source_bytes"] = sum(original.size for original in reader.index.originals) or None
        summaries[os.path.relpath(path, root)] = summary
        return Totals()

    outcome = run_tasks(partial(attempt, path, partial(describe, path)) for path in archives)
    copied = {os.path.relpath(path, root): os.path.getsize(path) for path in copies}
    print(json.dumps({"archives": summaries, "copies": copied}, indent=2) if as_json else _table(summaries, copied))
    require_success(root, outcome)


def _table(summaries: dict[str, dict[str, Any]], copied: dict[str, int]) -> str:
    rows = [
        (own["kind"], f"{own['records']:,}", own["source_bytes"] or 0, own["bytes"], _has_md5(own), name)
        for name, own in summaries.items()
    ]
    rows += [("copy", "", size, size, "", name) for name, size in copied.items()]
    rows.append(("total", "", sum(row[2] for row in rows), sum(row[3] for row in rows), "", ""))
    lines = [f"{'kind':<10} {'records':>14} {'source bytes':>18} {'bytes':>18} {'MD5':<4} file"]
    for kind, records, before, after, md5, name in rows:
        shown = name if name.isprintable() else ascii(name)
        lines.append(f"{kind:<10} {records:>14} {f'{before:,}' if before else '':>18} {after:>18,} {md5:<4} {shown}")
    return "\n".join(map(str.rstrip, lines))


def _has_md5(summary: dict[str, Any]) -> str:
    return "yes" if summary["files"] and all(file["md5"] for file in summary["files"]) else "no"
