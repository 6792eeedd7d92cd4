import os
import subprocess
import sys

import numpy as np
import pytest

from goby_py.kernels import intrinsics, lanes
from goby_py.kernels.arrays import Bytes, Int64s, UInt32s
from goby_py.kernels.intrinsics import (
    bit_length,
    choose,
    count_ones,
    load,
    read16,
    read32,
    read64,
    shift_right,
    swap_bytes,
)
from goby_py.kernels.jit import kernel

SCRIPT = """
import logging, sys
import numpy as np
from goby_py.kernels.arrays import Int64s
from goby_py.kernels.intrinsics import load
from goby_py.kernels.jit import kernel
from part import scaled
logging.basicConfig(level=logging.INFO, format="%(name)s", stream=sys.stdout)

@kernel
def pick(values: Int64s, at: int) -> int:
    return scaled(load(values, at))

print(pick(np.arange(5), int(sys.argv[1])), "numba" in sys.modules)
"""
RAISING_SCRIPT = """
import sys
import numpy as np
from goby_py.kernels.arrays import Int64s
from goby_py.kernels.jit import kernel

@kernel
def tenth(values: Int64s) -> int:
    return values[9]

for values in (np.zeros(10, np.int8), np.zeros(9, np.int64)):
    try:
        tenth(values)
    except Exception as error:
        print(type(error).__name__)
print("numba" in sys.modules)
"""
PART = "from goby_py.kernels.jit import helper\n@helper\ndef scaled(value: int) -> int:\n    return {} * value\n"


def test_the_cache_follows_helpers_in_other_files_and_survives_damage(tmp_path):
    def run(at=3, **environment):
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "main.py", str(at)]
        result = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)
        return result.stdout.split() or result.stderr

    (tmp_path / "main.py").write_text(SCRIPT)
    (tmp_path / "part.py").write_text(PART.format(2))
    assert run() == ["goby_py", "6", "True"]
    assert run() == ["6", "False"]
    (tmp_path / "part.py").write_text(PART.format(3))
    assert run() == ["goby_py", "9", "True"]
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-9])
    assert run() == ["goby_py", "9", "True"]
    assert run(5, NUMBA_BOUNDSCHECK="1") == ["goby_py"]


def each_intrinsic(data: Bytes, out: Int64s, value: int) -> None:
    out[0], out[1], out[2], out[3] = load(data, 9), read16(data, 1), read32(data, 3), read64(data, 2)
    out[4], out[5], out[6], out[7] = bit_length(value), count_ones(value), shift_right(value, 3), swap_bytes(value)
    out[8] = choose(value < 0, 1, 2)
    intrinsics.write16(data, 1, value)
    intrinsics.write32(data, 4, value)
    intrinsics.write64(data, 9, value)
    intrinsics.store(data, 0, value)
    intrinsics.copy_items(data, 17, data, 3, 3)
    intrinsics.prefetch(data, 1 << 40)


@pytest.mark.parametrize("value", [0, 1, -1, -(2**63), 0x123456789ABCDEF])
def test_intrinsics_do_what_their_bodies_say(value):
    results = []
    for function in (each_intrinsic, kernel(each_intrinsic)):
        data, out = np.arange(200, 220, dtype=np.uint8), np.zeros(9, np.int64)
        function(data, out, value)
        results.append((data.tolist(), out.tolist()))
    assert results[0] == results[1]


LANES_SCRIPT = "import test_jit; test_jit.test_lanes_do_what_their_bodies_say()"


def each_lane_function(data: Bytes, out: UInt32s) -> int:
    left = lanes.load_lanes(data, 1) * 70_001 + 3
    right = lanes.look_up(data, left & 15) + 1
    mask = lanes.below(left, right << 16)
    lanes.store_lanes(out, 0, lanes.blend(mask, left - right, left ^ right | 5))
    lanes.store_lanes(out, 8, lanes.permute(lanes.larger(left, right << 16), right >> 2 & 7))
    out[15] = lanes.signed_dot(right - left, left) >> 20 & 0xFFFFFFFF
    lanes.store_lanes(data, 9, lanes.rough_quotient(left, right))
    return lanes.mask_bits(mask)


def test_lanes_do_what_their_bodies_say():
    results = []
    for function in (each_lane_function, kernel(each_lane_function)):
        data, out = np.random.default_rng(1).integers(0, 256, 20, np.uint8), np.zeros(16, np.uint32)
        results.append((function(data, out), data.tolist(), out.tolist()))
    assert results[0] == results[1]
    assert 0 < results[0][0] < 255


def test_lanes_do_the_same_on_a_plain_processor(tmp_path):
    environment = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.path.dirname(__file__),
    }
    subprocess.run([sys.executable, "-c", LANES_SCRIPT], env=os.environ | environment, check=True)


@pytest.mark.parametrize("wrong", [np.zeros(20, np.int8), np.zeros(40, np.uint8)[::2], bytes(20)])
def test_a_wrong_array_never_reaches_a_kernel(wrong):
    with pytest.raises(TypeError, match="each_intrinsic expected contiguous uint8"):
        kernel(each_intrinsic)(wrong, np.zeros(9, np.int64), 0)


def test_a_cached_kernel_raises_as_a_fresh_one_does(tmp_path):
    (tmp_path / "raising.py").write_text(RAISING_SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    for compiled in (True, False):
        said = subprocess.check_output([sys.executable, tmp_path / "raising.py"], env=environment, text=True)
        assert said.split() == ["TypeError", "IndexError", str(compiled)]


def test_a_kernel_outlives_the_loader():
    """As it may while the interpreter is torn down."""
    script = (
        "import gc, numpy; from goby_py.kernels.arrays import offsets_of; from goby_py.kernels.jit import loader;"
        "offsets_of(numpy.arange(3)); vars(loader).clear(); gc.collect(); print(offsets_of(numpy.arange(3)))"
    )
    assert subprocess.check_output([sys.executable, "-X", "dev", "-c", script], text=True) == "[0 0 1 3]\n"


def test_processes_that_start_together_share_one_cache(tmp_path):
    """The installation is read-only as far as they can tell: a file stands where its cache folder would be."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "__pycache__").touch()
    (tmp_path / "site" / "doubling.py").write_text(
        "from goby_py.kernels.jit import kernel\n@kernel\ndef double(value: int) -> int:\n    return 2 * value\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-c", "import sys, doubling; print(doubling.double(21), 'numba' in sys.modules)"]
    running = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(6)]
    assert {process.communicate(timeout=200)[0].split()[0] for process in running} == {"42"}
    assert len(list((tmp_path / "cache" / "goby-py").iterdir())) == 1
    assert subprocess.check_output(command, env=environment, text=True) == "42 False\n"
