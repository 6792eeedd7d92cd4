from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Read(_message.Message):
    __slots__ = ("query_index", "name", "bases", "qualities", "layout", "quality_layout", "mate", "metadata")
    QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    QUALITY_LAYOUT_FIELD_NUMBER: _ClassVar[int]
    MATE_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    query_index: int
    name: str
    bases: str
    qualities: bytes
    layout: str
    quality_layout: str
    mate: Mate
    metadata: _containers.RepeatedCompositeFieldContainer[Metadata]
    def __init__(self, query_index: _Optional[int] = ..., name: _Optional[str] = ..., bases: _Optional[str] = ..., qualities: _Optional[bytes] = ..., layout: _Optional[str] = ..., quality_layout: _Optional[str] = ..., mate: _Optional[_Union[Mate, _Mapping]] = ..., metadata: _Optional[_Iterable[_Union[Metadata, _Mapping]]] = ...) -> None: ...

class Mate(_message.Message):
    __slots__ = ("name", "bases", "qualities", "layout", "quality_layout")
    NAME_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    QUALITY_LAYOUT_FIELD_NUMBER: _ClassVar[int]
    name: str
    bases: str
    qualities: bytes
    layout: str
    quality_layout: str
    def __init__(self, name: _Optional[str] = ..., bases: _Optional[str] = ..., qualities: _Optional[bytes] = ..., layout: _Optional[str] = ..., quality_layout: _Optional[str] = ...) -> None: ...

class Metadata(_message.Message):
    __slots__ = ("key", "value")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    key: str
    value: str
    def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
