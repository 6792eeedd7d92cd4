from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Header(_message.Message):
    __slots__ = ("descriptors", "message", "source", "references", "codecs", "required_features")
    DESCRIPTORS_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    REFERENCES_FIELD_NUMBER: _ClassVar[int]
    CODECS_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FEATURES_FIELD_NUMBER: _ClassVar[int]
    descriptors: bytes
    message: str
    source: Source
    references: _containers.RepeatedCompositeFieldContainer[ReferenceSequence]
    codecs: _containers.RepeatedCompositeFieldContainer[CodecName]
    required_features: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, descriptors: _Optional[bytes] = ..., message: _Optional[str] = ..., source: _Optional[_Union[Source, _Mapping]] = ..., references: _Optional[_Iterable[_Union[ReferenceSequence, _Mapping]]] = ..., codecs: _Optional[_Iterable[_Union[CodecName, _Mapping]]] = ..., required_features: _Optional[_Iterable[str]] = ...) -> None: ...

class Source(_message.Message):
    __slots__ = ("format", "header")
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    HEADER_FIELD_NUMBER: _ClassVar[int]
    format: str
    header: bytes
    def __init__(self, format: _Optional[str] = ..., header: _Optional[bytes] = ...) -> None: ...

class ReferenceSequence(_message.Message):
    __slots__ = ("index", "name", "length", "md5")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    MD5_FIELD_NUMBER: _ClassVar[int]
    index: int
    name: str
    length: int
    md5: bytes
    def __init__(self, index: _Optional[int] = ..., name: _Optional[str] = ..., length: _Optional[int] = ..., md5: _Optional[bytes] = ...) -> None: ...

class CodecName(_message.Message):
    __slots__ = ("id", "name")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    id: int
    name: str
    def __init__(self, id: _Optional[int] = ..., name: _Optional[str] = ...) -> None: ...

class Index(_message.Message):
    __slots__ = ("kinds", "gaps", "sizes", "record_counts", "shared_ids", "field_sizes", "source_digest")
    KINDS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    RECORD_COUNTS_FIELD_NUMBER: _ClassVar[int]
    SHARED_IDS_FIELD_NUMBER: _ClassVar[int]
    FIELD_SIZES_FIELD_NUMBER: _ClassVar[int]
    SOURCE_DIGEST_FIELD_NUMBER: _ClassVar[int]
    kinds: _containers.RepeatedScalarFieldContainer[int]
    gaps: _containers.RepeatedScalarFieldContainer[int]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    record_counts: _containers.RepeatedScalarFieldContainer[int]
    shared_ids: _containers.RepeatedScalarFieldContainer[int]
    field_sizes: _containers.RepeatedCompositeFieldContainer[FieldSize]
    source_digest: bytes
    def __init__(self, kinds: _Optional[_Iterable[int]] = ..., gaps: _Optional[_Iterable[int]] = ..., sizes: _Optional[_Iterable[int]] = ..., record_counts: _Optional[_Iterable[int]] = ..., shared_ids: _Optional[_Iterable[int]] = ..., field_sizes: _Optional[_Iterable[_Union[FieldSize, _Mapping]]] = ..., source_digest: _Optional[bytes] = ...) -> None: ...

class FieldSize(_message.Message):
    __slots__ = ("field", "size")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    field: str
    size: int
    def __init__(self, field: _Optional[str] = ..., size: _Optional[int] = ...) -> None: ...

class Records(_message.Message):
    __slots__ = ("records",)
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, records: _Optional[_Iterable[bytes]] = ...) -> None: ...
