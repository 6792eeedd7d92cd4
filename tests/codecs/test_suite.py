"""Our own codecs pass the suite that plug-ins inherit."""

from typing import ClassVar

from goby_py import testing


class TestNone(testing.CodecSuite):
    name = "none"


class TestGzip(testing.CodecSuite):
    name = "gzip"


class TestBzip2(testing.CodecSuite):
    name = "bzip2"


class TestZstd(testing.CodecSuite):
    name = "zstd"


class TestAct(testing.CodecSuite):
    name = "act"


class TestActWithoutDomain(TestAct):
    options: ClassVar = {"domain": "off"}
