from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ReadChunk(_message.Message):
    __slots__ = ("records",)
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedCompositeFieldContainer[ReadEntry]
    def __init__(self, records: _Optional[_Iterable[_Union[ReadEntry, _Mapping]]] = ...) -> None: ...

class ReadEntry(_message.Message):
    __slots__ = ("index", "length", "bases", "qualities", "mate_bases", "mate_length", "mate_qualities", "coded_read", "barcode_index", "description", "identifier", "metadata")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    MATE_BASES_FIELD_NUMBER: _ClassVar[int]
    MATE_LENGTH_FIELD_NUMBER: _ClassVar[int]
    MATE_QUALITIES_FIELD_NUMBER: _ClassVar[int]
    CODED_READ_FIELD_NUMBER: _ClassVar[int]
    BARCODE_INDEX_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    IDENTIFIER_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    index: int
    length: int
    bases: bytes
    qualities: bytes
    mate_bases: bytes
    mate_length: int
    mate_qualities: bytes
    coded_read: bytes
    barcode_index: int
    description: bytes
    identifier: bytes
    metadata: _containers.RepeatedCompositeFieldContainer[RunFact]
    def __init__(self, index: _Optional[int] = ..., length: _Optional[int] = ..., bases: _Optional[bytes] = ..., qualities: _Optional[bytes] = ..., mate_bases: _Optional[bytes] = ..., mate_length: _Optional[int] = ..., mate_qualities: _Optional[bytes] = ..., coded_read: _Optional[bytes] = ..., barcode_index: _Optional[int] = ..., description: _Optional[bytes] = ..., identifier: _Optional[bytes] = ..., metadata: _Optional[_Iterable[_Union[RunFact, _Mapping]]] = ...) -> None: ...

class RunFact(_message.Message):
    __slots__ = ("key", "value")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ...) -> None: ...
