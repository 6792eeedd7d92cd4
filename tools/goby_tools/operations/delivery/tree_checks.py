"""verify and info, on an archive's MD5s and on trees."""

import json
import os
from functools import partial
from typing import Any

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


def verify_with_md5(run: Run, path: str) -> str:
    report = verify(run, path)
    return report + (check_md5(open_records(run, path)) if is_url(path) or not is_read_once(path) else "")


def _divided(root: str) -> tuple[list[str], list[str]]:
    flag_use.refuse("--reads", "the archives of a tree each hold their own reads")
    paths = list(mirror.files_in(root))
    return list(filter(mirror.is_archive_name, paths)), [path for path in paths if not mirror.is_archive_name(path)]


def verify_tree(run: Run, root: str) -> str:
    flag_use.refuse("--against", "it takes the sources of one archive")
    setup, (archives, copies) = Setup.of(run), _divided(root)

    def check(path: str) -> Totals:
        with setup.run() as own:
            verify_with_md5(own, path)
        return Totals()

    require_success(root, run_tasks(partial(attempt, path, partial(check, path)) for path in archives))
    return f"{root}: OK: {len(archives):,} archives; {len(copies):,} copied files have nothing to be compared with"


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
