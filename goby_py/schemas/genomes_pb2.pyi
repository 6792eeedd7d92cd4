from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Segment(_message.Message):
    __slots__ = ("sample", "name", "description", "start", "bases", "layout")
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    sample: int
    name: str
    description: str
    start: int
    bases: str
    layout: str
    def __init__(self, sample: _Optional[int] = ..., name: _Optional[str] = ..., description: _Optional[str] = ..., start: _Optional[int] = ..., bases: _Optional[str] = ..., layout: _Optional[str] = ...) -> None: ...
