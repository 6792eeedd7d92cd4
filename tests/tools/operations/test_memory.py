"""--memory holds for records that are mostly lists of numbers."""

import random
import tracemalloc
from pathlib import Path

import pytest

MEMORY = 128 << 20


@pytest.fixture
def kinetics(gobypy):
    """Simulated reads with four values for each base: 3.6 million numbers in all."""
    rng = random.Random(1)
    values = [",".join(map(str, rng.choices(range(1, 60), k=15_000))) for _ in range(8)]
    with Path("a.sam").open("w") as file:
        for number in range(60):
            tags = "".join(f"\t{tag}:B:C,{rng.choice(values)}" for tag in ("fi", "fp", "ri", "rp"))
            file.write(f"m/{number}\t4\t*\t0\t0\t*\t*\t0\t0\t{'ACG' * 5000}\t*{tags}\n")
    gobypy("compress", "a.sam", "--codec", "zstd", "--chunk-records", 2, "-o", "a.goby")


@pytest.mark.parametrize(
    "command", [["compress", "a.sam", "-t", 1], ["compress", "a.sam", "-t", 4], ["sort", "a.goby", "-t", 2]]
)
def test_tag_arrays_stay_near_the_memory_given(gobypy, kinetics, command):
    arguments = [*command, "--codec", "act", "--memory", MEMORY, "-fo", "out.goby"]
    gobypy(*arguments)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        gobypy(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 1.25 * MEMORY
    finally:
        tracemalloc.stop()
    assert gobypy("view", "out.goby").out == Path("a.sam").read_bytes()
