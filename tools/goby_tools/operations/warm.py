"""warm: compiles every kernel ahead of its first use."""

import os
import tempfile
from contextlib import ExitStack

from goby_py.errors import GobyError, UsageError
from goby_py.kernels.jit import KERNELS
from goby_py.kernels.jit.levels import known_levels
from goby_py.kernels.jit.loader import cache_paths
from goby_py.parallel.cores import usable_cores
from goby_tools import compilers
from goby_tools.progress import progress


def warm(level: str | None = None, threads: int | None = None) -> str:
    """With a portable `level`, the kernels are only compiled: this processor need not be able to run them."""
    if level is not None and level not in known_levels():
        raise UsageError(f"--cpu: expected one of {', '.join(known_levels())} on this architecture, found {level!r}")
    places = [cache_paths(function, level) for function in compilers.all_kernels()]

    def ready() -> int:
        return sum(any(map(os.path.exists, paths)) for paths in places)

    with ExitStack() as stack:
        said = stack.enter_context(tempfile.TemporaryFile())
        stack.enter_context(progress("compiling kernels", len(places), ready, in_bytes=False))
        count = min(threads or usable_cores(), max(len(places) - ready(), level is not None))
        processes = compilers.start(count, os.getpid(), level, stderr=said)
        for process in processes:
            stack.enter_context(process)
            stack.callback(process.kill)
        if any(process.wait() for process in processes):
            said.seek(0)
            cause = (said.read().decode(errors="replace").splitlines() or ["it was killed"])[-1]
            raise GobyError(f"a compiler failed ({cause}): if memory is short, try fewer --threads")
    if level is None:
        for load in KERNELS:
            load()
    elif ready() < len(places):
        raise GobyError(f"kernels cannot be cached in {places[0][-1].parent}: set NUMBA_CACHE_DIR")
    return f"{len(KERNELS)} kernels are ready"
