"""Compiles every kernel for another architecture's baseline, since LLVM is very slow under an emulator.

python cross_compile.py TRIPLE
"""

import sys

from llvmlite import binding


def main(triple: str) -> None:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    # numba and the cache's key both take the architecture from here. None of the code is run in this process.
    binding.get_process_triple = lambda: triple

    from goby_py.kernels.jit.loader import prepare_kernel
    from goby_tools.compilers import all_kernels

    for function in all_kernels():
        prepare_kernel(function, "generic", waits=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
