"""Frames that are costly to make, kept plainly after their first reading."""

import io
import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

import numpy as np

from opt_scope.compiled import checkpoint
from opt_scope.errors import InputError, OptScopeError
from opt_scope.storage.frames import ALL_ROWS, Frames

BLOCK_BYTES = 32 * 2**20  # how much of a stack is in memory at once while it is unpacked
_IN_MEMORY_BYTES = 64 * 2**20
_REMEDY = "Free some space there, or set the environment variable TMPDIR to a folder on a larger disk."


def check_room(size: int, source: Path) -> None:
    """Refuse views that unpack to `size` bytes, if they could not be kept."""
    if size > _IN_MEMORY_BYTES and size > (free := _free_bytes()):
        raise InputError(
            f"The views in {source} unpack to {size / 1e9:.1f} GB, and {tempfile.gettempdir()} has room for "
            f"{free / 1e9:.1f} GB. {_REMEDY}"
        )


def _free_bytes() -> int:
    return shutil.disk_usage(tempfile.gettempdir()).free


class SpilledFrames(Frames):
    """Another stack, of which each view is read only once, and whole.

    A small stack is then kept in memory, and a larger one in a temporary file. The operating system deletes that file
    when this object goes or the process ends, even if it is killed.
    """

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self.shape = frames.shape
        self._store: io.BufferedIOBase | None = None
        self._kept: dict[int, tuple[int, np.dtype]] = {}  # where each view starts in the store, and its type
        self._store_lock = threading.Lock()
        self._view_locks = [threading.Lock() for _ in range(min(len(frames), 257))]

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        view = range(len(self))[view]
        with self._view_locks[view % len(self._view_locks)]:
            if view not in self._kept:
                frame = np.ascontiguousarray(self._frames.read(view))
                self._keep(view, frame)
                return frame if rows == ALL_ROWS else frame[rows].copy()
        offset, dtype = self._kept[view]
        start, stop, _ = rows.indices(self.shape[1])
        band = np.empty((max(stop - start, 0), self.shape[2]), dtype)
        with self._store_lock:
            assert self._store
            self._store.seek(offset + start * self.shape[2] * dtype.itemsize)
            self._store.readinto(band.reshape(-1).view(np.uint8).data)
        return band

    def _keep(self, view: int, frame: np.ndarray) -> None:
        size = frame.nbytes * len(self)
        try:
            with self._store_lock:
                if self._store is None:
                    store = io.BytesIO() if size <= _IN_MEMORY_BYTES else tempfile.TemporaryFile()  # noqa: SIM115
                    self._store = cast(io.BufferedIOBase, store)  # Windows wraps the file
                    weakref.finalize(self, self._store.close)
                offset = self._store.seek(0, io.SEEK_END)
                self._store.write(frame.data)
                self._store.flush()
        except OSError as error:
            raise _no_room(size, error) from error
        self._kept[view] = (offset, frame.dtype)


@dataclass(frozen=True)
class Block:
    """Consecutive rows of one plane."""

    plane: int
    top: int
    pixels: np.ndarray


class Unpacked:
    """A stack that can be read well only in its own order, such as a video, or an array in compressed chunks.

    The first reading copies all its `blocks` to a temporary file, as (plane, row, column) and perhaps sample.
    """

    def __init__(
        self, source: Path, shape: tuple[int, ...], dtype: np.dtype, blocks: Callable[[], Iterator[Block]]
    ) -> None:
        self._source, self._shape, self.dtype, self._blocks = source, shape, dtype, blocks
        self._row_bytes = math.prod(shape[2:]) * dtype.itemsize
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def unpack(self) -> IO[bytes]:
        with self._lock:
            if self._file is None:
                self._file = self._filled()
            return self._file

    def read(self, plane: int, rows: slice) -> np.ndarray:
        file = cast(io.BufferedIOBase, self.unpack())
        start, stop, _ = rows.indices(self._shape[1])
        band = np.empty((max(stop - start, 0), *self._shape[2:]), self.dtype)
        with self._lock:
            file.seek(self._offset(plane, start))
            file.readinto(band.reshape(-1).view(np.uint8).data)
        return band

    def _offset(self, plane: int, row: int) -> int:
        return (plane * self._shape[1] + row) * self._row_bytes

    def _filled(self) -> IO[bytes]:
        size = self._offset(self._shape[0], 0)
        check_room(size, self._source)
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        for block in self._blocks():
            checkpoint()
            try:
                file.seek(self._offset(block.plane, block.top))
                file.write(np.ascontiguousarray(block.pixels, self.dtype).reshape(-1).view(np.uint8).data)
                file.flush()
            except OSError as error:
                raise _no_room(size, error) from error
        return file


@dataclass(frozen=True)
class UnpackedPlane:
    stack: Unpacked
    number: int


def _no_room(size: int, error: OSError) -> OptScopeError:
    return OptScopeError(
        f"The decoded views need {size / 1e9:.1f} GB in {tempfile.gettempdir()}, which failed: {error.strerror}. "
        f"{_REMEDY}"
    )
