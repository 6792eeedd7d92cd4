"""Batches put aside in a temporary file. It has no name, so it is gone however the process ends."""

import tempfile
import threading
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.kernels.arrays import AnyArray


class Spool:
    """Safe to use from several threads."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder or tempfile.gettempdir()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            error.filename = self._folder
            raise
        self._size = 0
        self._lock = threading.Lock()

    def put_array(self, array: AnyArray) -> Callable[[], AnyArray]:
        """Return the job that reads it back."""
        with self._lock:
            offset, self._size = self._size, self._size + array.nbytes
            try:
                self._file.seek(offset)
                self._file.write(np.ascontiguousarray(array).view(np.uint8).data)
                self._file.flush()
            except OSError as error:
                error.filename = f"a temporary file in {self._folder} (choose another with --tmp-dir)"
                raise
        return partial(self._get_array, offset, len(array), array.dtype)

    def _get_array(self, offset: int, size: int, dtype: np.dtype[np.generic]) -> AnyArray:
        array = np.empty(size, dtype)
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array.view(np.uint8).data)
        return array

    def put(self, batch: Batch) -> Callable[[], Batch]:
        """Return the job that reads it back."""
        layout, count = batch.layout, batch.count
        parts = {
            path: [None if part is None else self.put_array(part) for part in vars(column).values()]
            for path, column in batch.columns.items()
        }
        return lambda: Batch(
            layout, count, {path: Column(*(get() if get else None for get in own)) for path, own in parts.items()}
        )

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
