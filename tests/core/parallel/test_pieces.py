import pytest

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
