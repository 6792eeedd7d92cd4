import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import goby_py
from support.commands import GOBYPY, SAMPLE, program

# Each is larger than what is read ahead of the first record, and than a pipe holds.
MATES = [
    b"".join(b"@r%d/%d\n%s\n+\n%s\n" % (n, side, b"ACGT" * 50, b"I" * 200) for n in range(6000)) for side in (1, 2)
]


def gobypy_in_shell(script):
    """`g` runs gobypy. A hang ends as a failure."""
    command = ["timeout", "-s", "KILL", "100", "bash", "-ec", f'g() {{ {" ".join(GOBYPY)} "$@"; }}; {script}']
    result = subprocess.run(command, capture_output=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("output", ["/dev/stdout -f", "/dev/fd/1", "/proc/self/fd/3", "/dev/stderr", "link -f"])
def test_a_descriptor_is_written_where_it_stands(gobypy, output):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    Path("log").write_bytes(b"before\n")
    os.symlink("/dev/fd/3", "link")
    gobypy_in_shell(f"(g decompress a.goby --format sam -o {output}; echo after) >> log 2>&1 3>&1")
    assert Path("log").read_bytes() == b"before\n" + SAMPLE.read_bytes() + b"after\n"


def test_create_writes_to_a_descriptor_and_an_input_is_read_from_its_place(gobypy):
    with open("log", "w+b", buffering=0) as log:
        log.write(b"before\n")
        with goby_py.create(f"/dev/fd/{log.fileno()}", goby_py.Read, codec="zstd") as writer:
            writer.write(goby_py.Read(name=b"r", bases=b"AC", qualities=bytes(2)))
        assert Path("log").read_bytes().startswith(b"before\n")
        log.seek(7)
        assert gobypy("view", f"/dev/fd/{log.fileno()}").out == b"@r\nAC\n+\n!!\n"
    Path("r.fq").write_bytes(b"title\n@r\nAC\n+\n!!\n")
    assert gobypy_in_shell("(read title; g compress /dev/stdin -o /dev/stdout) < r.fq > r.goby; g view r.goby") == (
        b"@r\nAC\n+\n!!\n"
    )
    assert b"also an input" in gobypy_in_shell("g decompress r.goby -o /dev/stdout 2>&1 >> r.goby || true")
    for number in (3, 4, 5, 99):
        gobypy_in_shell(f"! g decompress r.goby -o /dev/fd/{number} || exit 1")


@pytest.fixture
def fifos(gobypy, monkeypatch):
    if served := sys.modules.get("goby_tools.formats.served_pipes"):
        monkeypatch.setattr(served, "MEMORY", 1 << 18)
    for side, text in zip("12", MATES, strict=True):
        Path(f"{side}.fq").write_bytes(text)
        os.mkfifo(f"p{side}")

    def beside(script, *command):
        """Run a command while a script has the other ends of its pipes."""
        with subprocess.Popen(["timeout", "60", "bash", "-ec", script]) as other:
            results = []
            ours = threading.Thread(target=lambda: results.append(gobypy(*command, fails=None)), daemon=True)
            ours.start()
            assert other.wait() == 0
            ours.join(60)
        return results[0]

    return beside


@pytest.mark.parametrize(
    "script",
    [
        "cat 2.fq > p2; cat 1.fq > p1",
        "exec 4> p2 3> p1; cat 1.fq >&3; cat 2.fq >&4",
        "samtools fastq -N -1 p1 -2 p2 u.bam",
    ],
)
def test_mates_come_from_pipes_in_any_order(gobypy, fifos, script):
    if "samtools" in script:
        program("samtools", "import", "-1", "1.fq", "-2", "2.fq", "-o", "u.bam")
    flags = ["--paired", "--codec", "zstd", "--chunk-records", 1000]
    assert fifos(script, "compress", "p1", "p2", *flags, "-o", "r.goby").status == 0
    gobypy("decompress", "r.goby", "-o", "a.fq", "-o", "b.fq")
    assert [Path(name).read_bytes() for name in ("a.fq", "b.fq")] == MATES


@pytest.mark.parametrize(
    "script",
    ["paste p1 p2 > got; paste 1.fq 2.fq | cmp - got", "cmp p2 2.fq; cmp p1 1.fq", "cat p1 p2 | cmp - <(cat ?.fq)"],
)
def test_mates_go_to_pipes_in_any_order(gobypy, fifos, script):
    gobypy("compress", "1.fq", "2.fq", "--paired", "--codec", "zstd", "--chunk-records", 1000, "-o", "r.goby")
    assert fifos(script, "decompress", "r.goby", "-o", "p1", "-o", "p2").status == 0


def test_one_pipe_that_is_closed_early_ends_the_command(gobypy, fifos):
    gobypy("compress", "1.fq", "2.fq", "--paired", "--codec", "zstd", "-o", "r.goby")
    script = "head -c 1 p2 > got; cat p1 > got"
    assert fifos(script, "decompress", "r.goby", "-o", "p1", "-o", "p2").status == 141


SIGNAL_ON_ANOTHER_THREAD = """
import os, signal, threading
from goby_tools.cli.main import main
threading.Thread(target=lambda: os.read(0, 1) and signal.raise_signal(signal.SIGTERM), daemon=True).start()
main()
"""


@pytest.mark.parametrize(
    ("command", "held"),
    [
        ("compress p1 -o x", False),
        ("compress p1 -o x", True),
        ("decompress r.goby -o p1", False),
        ("decompress r.goby -o p1", True),
        ("decompress r.goby -o p1 -o p2", True),
        ("view r.goby", False),
    ],
)
def test_a_signal_that_interrupts_no_call_still_ends_a_wait_for_a_pipe(gobypy, fifos, command, held):
    gobypy("compress", "1.fq", "2.fq", "--paired", "--codec", "zstd", "-o", "r.goby")
    before, arguments = set(os.listdir()), [sys.executable, "-c", SIGNAL_ON_ANOTHER_THREAD, *command.split(), "-t", "1"]
    with (
        open("p1" if held else os.devnull, "r+b", buffering=0),
        subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as running,
    ):
        try:
            asleep = 0
            while asleep < 10 and running.poll() is None:
                time.sleep(0.02)
                asleep = asleep + 1 if ") S " in Path(f"/proc/{running.pid}/stat").read_text() else 0
            os.write(running.stdin.fileno(), b"!")
            assert running.wait(20) == 128 + signal.SIGTERM
        finally:
            running.kill()
    assert set(os.listdir()) == before
