"""What only a whole process shows."""

import os
import pty
import re
import select
import subprocess
import sys
import time

import pytest

from support.commands import GOBYPY, SAMPLE, process


@pytest.mark.parametrize("command", [["--help"], ["info", "a.goby"], ["codecs"]])
def test_quick_commands_load_no_compiler(gobypy, command):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    result = subprocess.run([sys.executable, "-X", "importtime", *GOBYPY[1:], *command], capture_output=True, text=True)
    assert result.returncode == 0 and "goby_tools" in result.stderr
    assert not re.search("numba|llvmlite|pysam", result.stderr)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*GOBYPY, "compress", "-", "-o", tmp_path / "a.goby"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as running:
        os.close(theirs)
        header, _, records = SAMPLE.read_bytes().partition(b"simulate.py\n")
        running.stdin.write(header + b"\n" + records * 200)
        running.stdin.flush()
        shown, deadline = b"", time.monotonic() + 120
        while b"compressing" not in shown and time.monotonic() < deadline:
            shown += os.read(ours, 4096) if select.select([ours], [], [], 1)[0] else b""
        running.stdin.close()
        assert running.wait(200) == 0
    assert b"compressing" in shown


@pytest.mark.parametrize("format", ["sam", "json"])
def test_a_closed_pipe_ends_quietly(gobypy, format):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    gobypy("view", "a.goby", "--format", format)
    with subprocess.Popen(
        [*GOBYPY, "view", "a.goby", "--format", format], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as running:
        running.stdout.close()
        assert (running.stderr.read(), running.wait()) == (b"", 141)


def test_after_warm_no_run_compiles(tmp_path):
    assert re.fullmatch(rb"\d{2,} kernels are ready\n", process("warm").stdout)
    assert process("compress", SAMPLE, "--tier2", "--profile", "max", "-o", tmp_path / "a.goby").stderr == b""
