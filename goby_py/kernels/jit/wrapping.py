"""A numba pipeline in which integer arithmetic wraps, and has a result for all operands.

numba's own pipeline promises LLVM that signed arithmetic never overflows, and LLVM may then drop the very bits that a
hash is made of. Only kernels and helpers come through here, so a program's own numba code compiles as ever.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler, errors, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from goby_py.kernels import intrinsics, lanes
from goby_py.kernels.jit.helpers import is_helper

# numba compiles its other functions, such as `sum` and `**`, apart from their callers and by its own rules.
_BUILTINS = (abs, bool, enumerate, int, len, max, min, range, slice, tuple, zip)


class _Builder(ir.IRBuilder):  # type: ignore[misc]
    """Every instruction of a kernel is made here. Leaving out the flags is what makes it wrap."""

    def add(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().add(lhs, rhs, name)

    def sub(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().sub(lhs, rhs, name)

    def mul(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().mul(lhs, rhs, name)

    def shl(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().shl(lhs, self._count(rhs), name)

    def lshr(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().lshr(lhs, self._count(rhs), name)

    def ashr(self, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
        return super().ashr(lhs, self._count(rhs), name)

    def _count(self, count: Any) -> Any:
        """LLVM leaves a shift past the width undefined. Processors take the count modulo the width, at no cost."""
        return self.and_(count, count.type(getattr(count.type, "element", count.type).width - 1))


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder.__class__ = _Builder

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op in (operator.pow, operator.ipow):
            raise errors.UnsupportedError("a kernel cannot use **, whose arithmetic may not wrap", expr.loc)
        result = super().lower_binop(resty, expr, op)
        if op not in (operator.floordiv, operator.ifloordiv) or not getattr(resty, "signed", False):
            return result
        # numba gives 0 for the one quotient that overflows, that of the lowest number by -1.
        dividend, divisor = (
            self.context.cast(self.builder, self.loadvar(side.name), self.typeof(side.name), resty)
            for side in (expr.lhs, expr.rhs)
        )
        negates = self.builder.icmp_signed("==", divisor, divisor.type(-1))
        return self.builder.select(negates, self.builder.neg(dividend), result)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        called = self.typeof(expr.func.name)
        if not isinstance(called, types.NumberClass | types.NamedTupleClass) and not _wraps(called):
            raise errors.UnsupportedError(f"a kernel cannot call {called}, whose arithmetic may not wrap", expr.loc)
        return super().lower_call(resty, expr)


def _wraps(called: Any) -> bool:
    function = called.typing_key if isinstance(called, types.Function) else None
    is_operation = getattr(function, "__module__", None) in (intrinsics.__name__, lanes.__name__)
    return is_operation or is_helper(function) or function in _BUILTINS


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "goby_py_wrapping_lowering"
    lowering_class = _Lower


class WrappingCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        place = [step for step, _ in pipeline.passes].index(typed_passes.NativeLowering)
        pipeline.passes[place] = _Lowering, "native lowering that wraps"
        pipeline.finalize()
        return [pipeline]
