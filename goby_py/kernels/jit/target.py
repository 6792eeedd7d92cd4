"""The machine that kernels are compiled for and loaded into."""

from typing import Any

from llvmlite import binding

binding.initialize_native_target()
binding.initialize_native_asmprinter()


def target_machine(processor: str = "", features: str = "") -> Any:
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(processor, features, opt=3, codemodel="jitdefault", jit=True)
