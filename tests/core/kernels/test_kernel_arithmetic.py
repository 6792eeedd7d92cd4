"""Kernels wrap as the specification says, whatever LLVM could make of an overflow."""

import itertools
import operator
import re
from types import FunctionType

import numba
import numpy as np
import pytest
from numba.core.codegen import CPUCodeLibrary

from goby_py.kernels import lanes
from goby_py.kernels.arrays import Int64s, UInt32s
from goby_py.kernels.intrinsics import shift_right
from goby_py.kernels.jit import helper, kernel
from goby_py.kernels.jit.compiler import compile_kernel

K = 0x2545F4914F6CDD1D
LOWEST, HIGHEST = -(2**63), 2**63 - 1
EDGES = [0, 1, -1, 2, -7, 31, 32, 63, 64, 65, 0xFFFFFFFF, 0x9E3779B9, K, LOWEST, LOWEST + 1, HIGHEST]


def i64(value):
    return (value - LOWEST) % 2**64 + LOWEST


@helper
def hashed(value: int) -> int:
    return (value & 0xFFFFFFFF) * K


def overflow(x: int, y: int, out: Int64s) -> None:
    """Were overflow impossible, each of these would be a constant, or would not depend on one operand."""
    out[0], out[1] = shift_right((x & 0xFFFFFFFF) * K, 63), shift_right(hashed(x), 63)
    out[2], out[3], out[4], out[5] = x + 1 > x, x - 1 < x, x + y < x, (x * 2) >> 1
    out[6], out[7] = abs(x) < 0, x < 0 and -x < 0
    total = difference = product = x
    total += 1
    difference -= 1
    product *= 4
    out[8], out[9], out[10], out[11] = total > x, difference < x, product >> 2, x * x < 0


def test_overflow_wraps():
    compiled, out = kernel(overflow), np.zeros(12, np.int64)
    for x, y in itertools.product(EDGES, repeat=2):
        compiled(x, y, out)
        top, rises, falls = (x & 0xFFFFFFFF) * K >> 63 & 1, x != HIGHEST, x != LOWEST
        plain = [top, top, rises, falls, i64(x + y) < x, i64(2 * x) >> 1, x == LOWEST, x == LOWEST]
        assert out.tolist() == [*plain, rises, falls, i64(4 * x) >> 2, i64(x * x) < 0], (x, y)


def shift_and_divide(x: int, y: int, out: Int64s) -> None:
    out[0], out[1], out[2], out[3], out[4] = x << y, x >> y, shift_right(x, y), x // y, x % y
    out[5], out[6], out[7] = x << (y | 64), x >> 65, x
    out[7] //= y


def test_shifts_and_divisions_have_a_result_for_all_operands():
    compiled, out = kernel(shift_and_divide), np.zeros(8, np.int64)
    for x, y in itertools.product(EDGES, repeat=2):
        compiled(x, y, out)
        left, (quotient, rest) = i64(x << y % 64), map(i64, divmod(x, y)) if y else (0, 0)
        assert out.tolist() == [left, x >> y % 64, shift_right(x, y), quotient, rest, left, x >> 1, quotient], (x, y)


def operate_on_lanes(values: UInt32s, out: UInt32s) -> None:
    left, right = lanes.load_lanes(values, 0), lanes.load_lanes(values, 8)
    lanes.store_lanes(out, 0, left + right)
    lanes.store_lanes(out, 8, left - right)
    lanes.store_lanes(out, 16, left * right)
    lanes.store_lanes(out, 24, left << right)
    lanes.store_lanes(out, 32, left >> right)
    lanes.store_lanes(out, 40, lanes.permute(left, right))


def test_lanes_wrap():
    left, right = values = np.array([EDGES[8:], EDGES[:8]]).astype(np.uint32)
    kernel(operate_on_lanes)(values.ravel(), out := np.zeros(48, np.uint32))
    expected = [left + right, left - right, left * right, left << right % 32, left >> right % 32, left[right % 8]]
    assert out.reshape(6, 8).tolist() == np.array(expected).tolist()


@pytest.fixture
def given_to_llvm(monkeypatch):
    """The text of each module, before LLVM adds the flags that it can prove."""
    modules, add = [], CPUCodeLibrary.add_ir_module
    monkeypatch.setattr(CPUCodeLibrary, "add_ir_module", lambda *given: modules.append(str(given[1])) or add(*given))
    return modules


def test_llvm_is_promised_nothing_about_overflow(given_to_llvm):
    @helper
    def step(x: int, y: int) -> int:
        x *= y
        return abs(-x) + (x - y << 3) + max(x, y) // min(x, y)

    def loop(values: Int64s) -> int:
        total = 0
        for at in range(1, len(values) - 1, 2):
            total -= step(values[at + 1], total) * K
        return total

    compile_kernel(loop, "loop")
    assert sum('mul i64 %"' in module for module in given_to_llvm) >= 2
    assert re.findall(r".*\bn[su]w\b.*", "\n".join(given_to_llvm)) == []


def test_a_programs_own_numba_code_compiles_as_ever(given_to_llvm):
    def product(x: int, y: int) -> int:
        return x * y

    compile_kernel(product, "product")
    assert "mul nsw" not in "".join(given_to_llvm)
    assert numba.njit(FunctionType(product.__code__, {}))(6, 7) == 42
    assert "mul nsw" in "".join(given_to_llvm)


def summed(x: int) -> int:
    return sum((x, x))


def raised(x: int) -> int:
    return x**2


def called(x: int) -> int:
    return operator.pow(x, x)


@pytest.mark.parametrize("function", [summed, raised, called])
def test_arithmetic_that_numba_compiles_apart_is_refused(function):
    with pytest.raises(numba.core.errors.UnsupportedError, match="may not wrap"):
        compile_kernel(function, function.__name__)
