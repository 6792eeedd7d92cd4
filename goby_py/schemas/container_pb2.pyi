from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Header(_message.Message):
    __slots__ = ("descriptors", "message", "source", "references", "codecs", "required_features", "dropped", "variation_references", "reads", "too_many_hits")
    DESCRIPTORS_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    REFERENCES_FIELD_NUMBER: _ClassVar[int]
    CODECS_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FEATURES_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    VARIATION_REFERENCES_FIELD_NUMBER: _ClassVar[int]
    READS_FIELD_NUMBER: _ClassVar[int]
    TOO_MANY_HITS_FIELD_NUMBER: _ClassVar[int]
    descriptors: bytes
    message: str
    source: Source
    references: _containers.RepeatedCompositeFieldContainer[ReferenceSequence]
    codecs: _containers.RepeatedCompositeFieldContainer[CodecName]
    required_features: _containers.RepeatedScalarFieldContainer[str]
    dropped: _containers.RepeatedScalarFieldContainer[str]
    variation_references: _containers.RepeatedCompositeFieldContainer[ReferenceSequence]
    reads: ReadsLink
    too_many_hits: _containers.RepeatedCompositeFieldContainer[TooManyHits]
    def __init__(self, descriptors: _Optional[bytes] = ..., message: _Optional[str] = ..., source: _Optional[_Union[Source, _Mapping]] = ..., references: _Optional[_Iterable[_Union[ReferenceSequence, _Mapping]]] = ..., codecs: _Optional[_Iterable[_Union[CodecName, _Mapping]]] = ..., required_features: _Optional[_Iterable[str]] = ..., dropped: _Optional[_Iterable[str]] = ..., variation_references: _Optional[_Iterable[_Union[ReferenceSequence, _Mapping]]] = ..., reads: _Optional[_Union[ReadsLink, _Mapping]] = ..., too_many_hits: _Optional[_Iterable[_Union[TooManyHits, _Mapping]]] = ...) -> None: ...

class TooManyHits(_message.Message):
    __slots__ = ("query_index", "hits")
    QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    query_index: int
    hits: int
    def __init__(self, query_index: _Optional[int] = ..., hits: _Optional[int] = ...) -> None: ...

class ReadsLink(_message.Message):
    __slots__ = ("digest", "name")
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    digest: bytes
    name: str
    def __init__(self, digest: _Optional[bytes] = ..., name: _Optional[str] = ...) -> None: ...

class Source(_message.Message):
    __slots__ = ("format", "header", "files", "paired")
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    HEADER_FIELD_NUMBER: _ClassVar[int]
    FILES_FIELD_NUMBER: _ClassVar[int]
    PAIRED_FIELD_NUMBER: _ClassVar[int]
    format: str
    header: bytes
    files: _containers.RepeatedCompositeFieldContainer[TextFile]
    paired: bool
    def __init__(self, format: _Optional[str] = ..., header: _Optional[bytes] = ..., files: _Optional[_Iterable[_Union[TextFile, _Mapping]]] = ..., paired: _Optional[bool] = ...) -> None: ...

class TextFile(_message.Message):
    __slots__ = ("name", "format", "encoding", "byte_order_mark", "preamble", "side")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    ENCODING_FIELD_NUMBER: _ClassVar[int]
    BYTE_ORDER_MARK_FIELD_NUMBER: _ClassVar[int]
    PREAMBLE_FIELD_NUMBER: _ClassVar[int]
    SIDE_FIELD_NUMBER: _ClassVar[int]
    name: str
    format: str
    encoding: str
    byte_order_mark: bool
    preamble: bytes
    side: int
    def __init__(self, name: _Optional[str] = ..., format: _Optional[str] = ..., encoding: _Optional[str] = ..., byte_order_mark: _Optional[bool] = ..., preamble: _Optional[bytes] = ..., side: _Optional[int] = ...) -> None: ...

class ReferenceSequence(_message.Message):
    __slots__ = ("index", "name", "length", "md5", "whole_file")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    MD5_FIELD_NUMBER: _ClassVar[int]
    WHOLE_FILE_FIELD_NUMBER: _ClassVar[int]
    index: int
    name: str
    length: int
    md5: bytes
    whole_file: bool
    def __init__(self, index: _Optional[int] = ..., name: _Optional[str] = ..., length: _Optional[int] = ..., md5: _Optional[bytes] = ..., whole_file: _Optional[bool] = ...) -> None: ...

class CodecName(_message.Message):
    __slots__ = ("id", "name")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    id: int
    name: str
    def __init__(self, id: _Optional[int] = ..., name: _Optional[str] = ...) -> None: ...

class Index(_message.Message):
    __slots__ = ("kinds", "gaps", "sizes", "record_counts", "shared_ids", "field_sizes", "source_digests", "coverage", "permutation_digest", "records_digest", "chunk_digests", "block_coverage", "folded_digests", "tallies", "flag_classes", "flag_class_counts", "originals")
    KINDS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    RECORD_COUNTS_FIELD_NUMBER: _ClassVar[int]
    SHARED_IDS_FIELD_NUMBER: _ClassVar[int]
    FIELD_SIZES_FIELD_NUMBER: _ClassVar[int]
    SOURCE_DIGESTS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    PERMUTATION_DIGEST_FIELD_NUMBER: _ClassVar[int]
    RECORDS_DIGEST_FIELD_NUMBER: _ClassVar[int]
    CHUNK_DIGESTS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_COVERAGE_FIELD_NUMBER: _ClassVar[int]
    FOLDED_DIGESTS_FIELD_NUMBER: _ClassVar[int]
    TALLIES_FIELD_NUMBER: _ClassVar[int]
    FLAG_CLASSES_FIELD_NUMBER: _ClassVar[int]
    FLAG_CLASS_COUNTS_FIELD_NUMBER: _ClassVar[int]
    ORIGINALS_FIELD_NUMBER: _ClassVar[int]
    kinds: _containers.RepeatedScalarFieldContainer[int]
    gaps: _containers.RepeatedScalarFieldContainer[int]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    record_counts: _containers.RepeatedScalarFieldContainer[int]
    shared_ids: _containers.RepeatedScalarFieldContainer[int]
    field_sizes: _containers.RepeatedCompositeFieldContainer[FieldSize]
    source_digests: _containers.RepeatedScalarFieldContainer[bytes]
    coverage: Coverage
    permutation_digest: bytes
    records_digest: bytes
    chunk_digests: _containers.RepeatedScalarFieldContainer[int]
    block_coverage: Coverage
    folded_digests: _containers.RepeatedScalarFieldContainer[bytes]
    tallies: Tallies
    flag_classes: _containers.RepeatedScalarFieldContainer[int]
    flag_class_counts: _containers.RepeatedScalarFieldContainer[int]
    originals: _containers.RepeatedCompositeFieldContainer[Original]
    def __init__(self, kinds: _Optional[_Iterable[int]] = ..., gaps: _Optional[_Iterable[int]] = ..., sizes: _Optional[_Iterable[int]] = ..., record_counts: _Optional[_Iterable[int]] = ..., shared_ids: _Optional[_Iterable[int]] = ..., field_sizes: _Optional[_Iterable[_Union[FieldSize, _Mapping]]] = ..., source_digests: _Optional[_Iterable[bytes]] = ..., coverage: _Optional[_Union[Coverage, _Mapping]] = ..., permutation_digest: _Optional[bytes] = ..., records_digest: _Optional[bytes] = ..., chunk_digests: _Optional[_Iterable[int]] = ..., block_coverage: _Optional[_Union[Coverage, _Mapping]] = ..., folded_digests: _Optional[_Iterable[bytes]] = ..., tallies: _Optional[_Union[Tallies, _Mapping]] = ..., flag_classes: _Optional[_Iterable[int]] = ..., flag_class_counts: _Optional[_Iterable[int]] = ..., originals: _Optional[_Iterable[_Union[Original, _Mapping]]] = ...) -> None: ...

class Original(_message.Message):
    __slots__ = ("name", "compression", "size", "modified", "mode", "md5", "recipe")
    NAME_FIELD_NUMBER: _ClassVar[int]
    COMPRESSION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    MODIFIED_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    MD5_FIELD_NUMBER: _ClassVar[int]
    RECIPE_FIELD_NUMBER: _ClassVar[int]
    name: bytes
    compression: str
    size: int
    modified: int
    mode: int
    md5: bytes
    recipe: bytes
    def __init__(self, name: _Optional[bytes] = ..., compression: _Optional[str] = ..., size: _Optional[int] = ..., modified: _Optional[int] = ..., mode: _Optional[int] = ..., md5: _Optional[bytes] = ..., recipe: _Optional[bytes] = ...) -> None: ...

class GzipRecipe(_message.Message):
    __slots__ = ("methods", "sizes", "choices", "kept")
    METHODS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    CHOICES_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    methods: _containers.RepeatedCompositeFieldContainer[GzipMethod]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    choices: _containers.RepeatedScalarFieldContainer[int]
    kept: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, methods: _Optional[_Iterable[_Union[GzipMethod, _Mapping]]] = ..., sizes: _Optional[_Iterable[int]] = ..., choices: _Optional[_Iterable[int]] = ..., kept: _Optional[_Iterable[bytes]] = ...) -> None: ...

class GzipMethod(_message.Message):
    __slots__ = ("header", "library", "level", "memory_level")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    LIBRARY_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    MEMORY_LEVEL_FIELD_NUMBER: _ClassVar[int]
    header: bytes
    library: str
    level: int
    memory_level: int
    def __init__(self, header: _Optional[bytes] = ..., library: _Optional[str] = ..., level: _Optional[int] = ..., memory_level: _Optional[int] = ...) -> None: ...

class Coverage(_message.Message):
    __slots__ = ("samples", "span_counts", "sequences", "start_steps", "lengths")
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    SPAN_COUNTS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCES_FIELD_NUMBER: _ClassVar[int]
    START_STEPS_FIELD_NUMBER: _ClassVar[int]
    LENGTHS_FIELD_NUMBER: _ClassVar[int]
    samples: _containers.RepeatedScalarFieldContainer[int]
    span_counts: _containers.RepeatedScalarFieldContainer[int]
    sequences: _containers.RepeatedScalarFieldContainer[int]
    start_steps: _containers.RepeatedScalarFieldContainer[int]
    lengths: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, samples: _Optional[_Iterable[int]] = ..., span_counts: _Optional[_Iterable[int]] = ..., sequences: _Optional[_Iterable[int]] = ..., start_steps: _Optional[_Iterable[int]] = ..., lengths: _Optional[_Iterable[int]] = ...) -> None: ...

class Tallies(_message.Message):
    __slots__ = ("share_counts", "sizes", "records", "marked")
    SHARE_COUNTS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    MARKED_FIELD_NUMBER: _ClassVar[int]
    share_counts: _containers.RepeatedScalarFieldContainer[int]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    records: _containers.RepeatedScalarFieldContainer[int]
    marked: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, share_counts: _Optional[_Iterable[int]] = ..., sizes: _Optional[_Iterable[int]] = ..., records: _Optional[_Iterable[int]] = ..., marked: _Optional[_Iterable[int]] = ...) -> None: ...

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
