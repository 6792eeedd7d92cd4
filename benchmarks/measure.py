"""Runs a whole process and reports its time and peak memory."""

import hashlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from goby_py.io.compression import decompressed, read_blocks

Command = list[str | Path]
GOBYPY: Command = [sys.executable, "-m", "goby_tools"]
ROOT = Path(__file__).resolve().parents[1]

_LAUNCHER = Path(__file__).with_name("launcher.py")


class Skipped(UserWarning):
    """Something is left out. A run that writes the pages takes this for an error."""


class CommandFailed(RuntimeError):
    pass


class Usage(NamedTuple):
    seconds: float
    megabytes: int
    parent_share: float = 1
    """Of all CPU time, that of the first process."""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,} MB"


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path
    threads: int
    repeats: int
    scale: float
    profiles: tuple[str, ...]
    wheel: Path | None = None
    """One with kernels, if it has been built."""

    def once(self) -> "Bench":
        return replace(self, repeats=1)

    def scratch(self, name: str) -> Path:
        """Return a path that does not exist."""
        path = self.work / "scratch" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        remove(path)
        return path

    def time(self, command: Command, *outputs: Path, stdout: Path | None = None) -> Usage:
        """Return the median run. A run of over 6 s is not repeated. `outputs` are removed before each."""
        runs: list[Usage] = []
        while len(runs) < self.repeats and (not runs or runs[0].seconds < 6):
            for output in outputs:
                remove(output)
            usage, log = run(command, stdout)
            if "compiling kernels" not in log:
                runs.append(usage)
        return statistics.median_low(runs)

    def gobypy(self, *arguments: str | Path, output: Path, threads: int | None = None) -> Usage:
        return self.time([*GOBYPY, *arguments, "-o", output, "--threads", str(threads or self.threads)], output)


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def run(command: Command, stdout: Path | None = None, folder: Path | None = None) -> tuple[Usage, str]:
    """Return the usage and standard error of a command, which must succeed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.NamedTemporaryFile("r") as report, open(stdout or os.devnull, "wb") as out:
        environment["REF_PATH"] = f"{report.name}.none/%s"  # htslib must not ask a server for a reference.
        launcher = [sys.executable, "-SI", str(_LAUNCHER), report.name, *map(str, command)]
        result = subprocess.run(launcher, stdout=out, stderr=subprocess.PIPE, env=environment, cwd=folder)
        log = result.stderr.decode(errors="replace")
        if result.returncode:
            raise CommandFailed(f"{' '.join(map(str, command))} failed:\n{log[-2000:]}")
        seconds, kilobytes, share = report.read().split()
    return Usage(float(seconds), int(kilobytes) // 1024, float(share)), log


def content_digest(path: Path) -> str:
    """Return a digest of a file with its compression undone."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for block in decompressed(read_blocks(file)):
            digest.update(block)
    return digest.hexdigest()


def require_same(original: Path, restored: Path) -> None:
    if content_digest(original) != content_digest(restored):
        raise RuntimeError(f"{restored} differs from {original}")


def size(*paths: Path) -> int:
    return sum(path.stat().st_size for path in paths)


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """Time something within this process, after one run to load its kernels."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def print_table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown, a row as soon as it is measured. Floats are ratios, and a short row ends in blanks."""

    def cell(value: object) -> str:
        return f"{value:,}" if isinstance(value, int) else f"{value:.3f}" if isinstance(value, float) else str(value)

    names = list(header)
    print(f"\n### {title}\n\n| {' | '.join(names)} |\n|---|{'--:|' * (len(names) - 1)}", flush=True)
    for row in rows:
        cells = list(map(cell, row))
        print(f"| {' | '.join(cells + [''] * (len(names) - len(cells)))} |", flush=True)


def or_failed(measure_peer: Callable[[], list[object]]) -> list[object]:
    """Return a peer's cells. One that fails, as for lack of memory, keeps its row, which says so."""
    try:
        return measure_peer()
    except CommandFailed as error:
        print(error, file=sys.stderr)
        return ["failed"]


def have(*programs: str) -> bool:
    if missing := [program for program in programs if not shutil.which(program)]:
        skip("a peer", f"{' and '.join(missing)} on PATH")
    return not missing


def skip(what: str, missing: str) -> None:
    warnings.warn(f"{what}: it needs {missing}", Skipped, stacklevel=1)
