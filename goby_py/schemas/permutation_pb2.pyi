from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Query(_message.Message):
    __slots__ = ("read_index",)
    READ_INDEX_FIELD_NUMBER: _ClassVar[int]
    read_index: int
    def __init__(self, read_index: _Optional[int] = ...) -> None: ...
