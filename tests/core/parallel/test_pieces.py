import pytest

from goby_py.parallel import pieces
from goby_py.parallel.pieces import write_gathered


@pytest.mark.parametrize("most", [1, 7, 1 << 20])
def test_a_writer_that_takes_only_a_part_gets_every_byte_once(most):
    parts, out = [bytes([number % 251]) * (number % 4) for number in range(1500)], bytearray()

    def write(views, done):
        assert (done, len(views) <= 1024) == (len(out), True)
        out.extend(taken := b"".join(views)[:most])
        return len(taken)

    write_gathered(write, map(memoryview, parts))
    assert out == b"".join(parts)


def test_no_call_is_given_more_than_the_system_takes(monkeypatch):
    monkeypatch.setattr(pieces, "CALL_BYTES", 5)
    calls = []

    def write(views, _):
        calls.append(b"".join(views))
        return len(calls[-1])

    write_gathered(write, map(memoryview, [b"ab", b"", b"cdefghijkl", b"m"]))
    assert calls == [b"abcde", b"fghij", b"klm"]
