"""Runs a command, and writes its seconds, its peak kilobytes and its first process's share of the CPU time to a file.

A child's peak memory starts at its parent's, so this is a small process of its own.
"""

import os
import sys
import threading
import time
from contextlib import suppress


def _read(path: str) -> str:
    with open(f"/proc/{path}") as file:
        return file.read()


def _kilobytes_with_workers(process: int) -> int:
    """Pages that several processes share count once, and so does all shared memory, whether it is mapped or not."""
    if not (workers := _read(f"{process}/task/{process}/children").split()):
        return 0
    lines = [line.split() for each in [process, *workers] for line in _read(f"{each}/smaps_rollup").splitlines()]
    files = [f"/proc/{process}/fd/{name}" for name in os.listdir(f"/proc/{process}/fd")]
    shared = {status.st_ino: status.st_blocks // 2 for status in map(os.stat, filter(_is_shared_memory, files))}
    return sum(int(words[1]) for words in lines if words[0] in ("Pss_Anon:", "Pss_File:")) + sum(shared.values())


def _is_shared_memory(link: str) -> bool:
    return os.readlink(link).startswith("/memfd:")


def _sample(process: int, samples: list[int]) -> None:
    while True:
        time.sleep(min(0.2 * len(samples), 2))
        samples.append(0)
        with suppress(OSError):
            samples[-1] = _kilobytes_with_workers(process)


def main(report: str, *command: str) -> bool:
    start, process, samples = time.perf_counter(), os.posix_spawnp(command[0], command, os.environ), [0]
    threading.Thread(target=_sample, args=(process, samples), daemon=True).start()
    os.waitid(os.P_PID, process, os.WEXITED | os.WNOWAIT)
    seconds, ticks = time.perf_counter() - start, _read(f"{process}/stat").rpartition(")")[2].split()[11:15]
    _, status, usage = os.wait4(process, 0)
    share = sum(map(int, ticks[:2])) / max(sum(map(int, ticks)), 1)
    with open(report, "w") as file:
        print(seconds, max(usage.ru_maxrss, *samples), share, file=file)
    return status != 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
