"""Runs suites one after another, and writes each one's tables as it ends."""

import io
import platform
import re
import shutil
import subprocess
import sys
import tomllib
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from benchmarks.measure import ROOT, Bench, Skipped
from benchmarks.publish import readme, targets
from benchmarks.publish.pages import Pages
from goby_py.parallel.cores import usable_cores

Suite = Callable[[Bench], None]


class _Copying(io.StringIO):
    def __init__(self, shown: TextIO) -> None:
        super().__init__()
        self._shown = shown

    def write(self, text: str) -> int:
        print(text, end="", file=self._shown, flush=True)
        return super().write(text)


def run_suites(suites: Mapping[str, Suite], bench: Bench, origin: str, pages: Pages | None) -> list[str]:
    """Return the names of those that failed. Their pages stay as they were."""
    failed = []
    for name, suite in suites.items():
        try:
            _run(name, suite, bench, origin, pages)
        except Exception as error:
            cause = f"it would leave out {error}" if isinstance(error, Skipped) else traceback.format_exc()
            print(f"\nThe suite {name} failed: {cause}", file=sys.stderr, flush=True)
            failed.append(name)
        shutil.rmtree(bench.work / "scratch", ignore_errors=True)
    return failed


def _run(name: str, suite: Suite, bench: Bench, origin: str, pages: Pages | None) -> None:
    before = pages.read(name) if pages else ""
    with warnings.catch_warnings(), redirect_stdout(_Copying(sys.stdout)) as printed:
        warnings.simplefilter("error" if pages else "default", Skipped)
        suite(bench)
    if pages:
        pages.publish(name, printed.getvalue(), origin, bench.work)
        try:
            summarize(pages)
        except LookupError:
            pages.write(name, before)  # It lacks a row that the README needs.
            raise


def summaries(pages: Pages) -> dict[str, str]:
    """Return the parts that follow from the suites' tables."""
    return {
        "gains": readme.gains(pages),
        "comparison": readme.comparison(pages),
        "limits": readme.limits(pages),
        "missed": targets.missed(pages),
    }


def summarize(pages: Pages) -> None:
    for name, text in summaries(pages).items():
        pages.write(name, text)


def measured_with(bench: Bench) -> str:
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    return (
        f"goby-py {version}{_commit()}, Python {platform.python_version()}, "
        f"{bench.threads} threads on {usable_cores()} cores of {_processor()}"
    )


def _commit() -> str:
    """The docs do not count as a change, since an earlier run may have written them."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True, stderr=subprocess.DEVNULL).strip()

    with suppress(OSError, subprocess.CalledProcessError):
        changes = git("status", "--porcelain", "--untracked-files=no", "--", ":!docs", ":!*.md")
        return f" at commit {git('rev-parse', '--short', 'HEAD')}{' with changes' if changes else ''}"
    return ""


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"(?m)^model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.machine()
