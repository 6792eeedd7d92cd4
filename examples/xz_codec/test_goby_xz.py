from goby_py.testing import CodecSuite


class TestXz(CodecSuite):
    name = "xz"
