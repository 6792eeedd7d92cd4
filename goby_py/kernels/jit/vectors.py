"""The machine code for `lanes`: LLVM's portable vectors, which it fits to each processor."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from goby_py.kernels import lanes
from goby_py.kernels.jit.lowering import WORD, Emitter, define
from goby_py.kernels.lanes import WIDTH, Lanes

_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(_LANE, WIDTH)
_OPERATORS = {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "and_": "and_",
    "or_": "or_",
    "xor": "xor",
    "lshift": "shl",
    "rshift": "lshr",
}


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


class _VectorEmitter(Emitter):
    def _join(self, values: Iterable[Any]) -> Any:
        listed = list(values)
        vector = ir.VectorType(listed[0].type, WIDTH)(ir.Undefined)
        for lane, value in enumerate(listed):
            vector = self.builder.insert_element(vector, value, _LANE(lane))
        return self._resize(vector, _LANE)

    def _split(self, vector: Any) -> list[Any]:
        return [self.builder.extract_element(vector, _LANE(lane)) for lane in range(WIDTH)]

    def _resize(self, vector: Any, element: Any) -> Any:
        cast = self.builder.zext if vector.type.element.width < element.width else self.builder.trunc
        return cast(vector, ir.VectorType(element, WIDTH))

    def _vector_address(self, array: Any, at: Any) -> Any:
        element = self.context.get_data_type(array[0].dtype)
        return self.builder.bitcast(self._address(array, at, WORD(WIDTH)), ir.VectorType(element, WIDTH).as_pointer())

    def _is_set(self, mask: Any) -> Any:
        return self.builder.icmp_signed("<", mask, _VECTOR(None))

    def load_lanes(self, array: Any, at: Any) -> Any:
        return self._resize(self.builder.load(self._vector_address(array, at), align=1), _LANE)

    def store_lanes(self, array: Any, at: Any, values: Any) -> None:
        element = self.context.get_data_type(array[0].dtype)
        self.builder.store(self._resize(values, element), self._vector_address(array, at), align=1)

    def look_up(self, array: Any, indices: Any) -> Any:
        places = (self.builder.zext(index, WORD) for index in self._split(indices))
        return self._join(self.builder.load(self._address(array, place, WORD(1))) for place in places)

    def permute(self, values: Any, indices: Any) -> Any:
        # LLVM does not find this instruction for the portable form.
        if "+avx2" in self.context.codegen().magic_tuple()[2].split(","):
            signature = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
            function = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.x86.avx2.permd")
            return self.builder.call(function, [values, indices])
        places = self._split(self.builder.and_(indices, _VECTOR(WIDTH - 1)))
        return self._join(self.builder.extract_element(values, place) for place in places)

    def below(self, left: Any, right: Any) -> Any:
        return self.builder.sext(self.builder.icmp_signed("<", left, right), _VECTOR)

    def blend(self, mask: Any, chosen: Any, other: Any) -> Any:
        return self.builder.select(self._is_set(mask), chosen, other)

    def mask_bits(self, mask: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(self._is_set(mask), ir.IntType(WIDTH)), WORD)

    def larger(self, left: Any, right: Any) -> Any:
        return self.builder.select(self.builder.icmp_unsigned(">", left, right), left, right)

    def signed_dot(self, left: Any, right: Any) -> Any:
        wide = ir.VectorType(WORD, WIDTH)
        products = self.builder.mul(self.builder.sext(left, wide), self.builder.sext(right, wide))
        signature = ir.FunctionType(WORD, [wide])
        add = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.vector.reduce.add.v{WIDTH}i64")
        return self.builder.call(add, [products])

    def rough_quotient(self, dividends: Any, divisors: Any) -> Any:
        floats = (self.builder.sitofp(part, ir.VectorType(ir.FloatType(), WIDTH)) for part in (dividends, divisors))
        return self.builder.fptosi(self.builder.fdiv(*floats), _VECTOR)

    def operate(self, instruction: str, left: Any, right: Any) -> Any:
        spread = right if right.type == _VECTOR else self._join([self.builder.trunc(right, _LANE)] * WIDTH)
        return getattr(self.builder, instruction)(left, spread)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        is_known = isinstance(left, _LanesType) and isinstance(right, _LanesType | types.Integer)
        return left(left, left if right == left else types.int64) if is_known else None

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _VectorEmitter(context, builder).operate(instruction, *values)

    type_callable(function)(lambda _: typer)
    for right in (_LanesType, types.int64):
        lower_builtin(function, _LanesType, right)(lower)


def register_lanes() -> None:
    register_model(_LanesType)(_LanesModel)
    for name, function in vars(lanes).items():
        if getattr(function, "__module__", None) == lanes.__name__:
            define(function, getattr(_VectorEmitter, name), _VectorEmitter, {Lanes: _LanesType()})
    for name, instruction in _OPERATORS.items():
        _define_operator(getattr(operator, name), instruction)
