"""Single images in files, and stacks of them. Only headers are read until a frame is asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opt_scope.errors import InputError, OptScopeError
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.spill import UnpackedPlane

MAX_SIDE_PX = 16_384
MAX_FRAMES = 100_000


@dataclass(frozen=True)
class Plane:
    """One image in a file. Its pixels are (row, column), or (row, column, sample) where there are several samples."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype  # as stored, in the file's byte order
    source: int | UnpackedPlane | Callable[[], np.ndarray]  # where plain pixels start or are kept, or what decodes them
    samples: int = 1

    def __post_init__(self) -> None:
        check_size(self.shape, self.path)
        if self.dtype.kind not in "buif" or self.samples > 4:
            raise InputError(f"{self.path} holds neither grey nor RGB pixels. Save the views as grey or RGB images.")

    @property
    def plain(self) -> bool:
        """True if a band of rows can be read without the rest."""
        return not callable(self.source)

    def read(self, rows: slice = ALL_ROWS) -> np.ndarray:
        try:
            if isinstance(self.source, int):
                pixels = self._read_rows(self.source, rows)
            elif isinstance(self.source, UnpackedPlane):
                pixels = self.source.stack.read(self.source.number, rows)
            else:
                pixels = self.source()[rows]
        except (OptScopeError, MemoryError):
            raise
        except Exception as error:  # each decoder fails in its own way
            raise unreadable(self.path, error) from error
        return pixels.astype(_working_type(self.dtype), copy=False)

    def _read_rows(self, offset: int, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        band = np.empty((max(stop - start, 0), self.shape[1], self.samples), self.dtype)
        with self.path.open("rb") as file:
            file.seek(offset + start * self.shape[1] * self.samples * self.dtype.itemsize)
            if file.readinto(band.reshape(-1).view(np.uint8).data) != band.nbytes:
                raise cut_off(self.path)
        return band[..., 0] if self.samples == 1 else band


class PlaneFrames(Frames):
    """Planes as views. Each view is the mean of its planes, and takes `sample` of a colour, or else the mean of RGB."""

    def __init__(self, views: Sequence[Sequence[Plane]], sample: int | None = None) -> None:
        planes = [plane for view in views for plane in view]
        _check_alike(planes)
        self._views, self._sample = views, sample
        self.shape = (len(views), *planes[0].shape)
        self.nbytes = math.prod(self.shape) * planes[0].dtype.itemsize  # of one sample, as stored
        # True if reading by the band repeats no work.
        self.plain = len(planes) == len(views) and all(plane.plain and plane.samples == 1 for plane in planes)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        planes = self._views[view]
        if len(planes) == 1:
            return self._grey(planes[0].read(rows))
        total = self._grey(planes[0].read(rows)).astype(np.float32)
        for plane in planes[1:]:
            total += self._grey(plane.read(rows))
        return total / np.float32(len(planes))

    def _grey(self, pixels: np.ndarray) -> np.ndarray:
        if pixels.ndim == 2:
            return pixels
        if pixels.shape[2] < 3:  # grey with transparency
            return np.ascontiguousarray(pixels[..., 0])
        if self._sample is not None:
            return np.ascontiguousarray(pixels[..., self._sample])
        return (np.add(pixels[..., 0], pixels[..., 1], dtype=np.float32) + pixels[..., 2]).astype(np.float32) / 3


def check_size(shape: Sequence[int], path: Path) -> None:
    if not all(0 < side <= MAX_SIDE_PX for side in shape):
        raise InputError(
            f"{path} has frames of {size_text(shape)}, and the limit is {MAX_SIDE_PX} pixels a side. "
            "Crop or bin them, or copy the file again if it is damaged."
        )


def check_count(count: int, path: Path) -> None:
    if count > MAX_FRAMES:
        raise InputError(f"{path} holds more than the limit of {MAX_FRAMES} frames. Give one scan at a time.")


def size_text(shape: Sequence[int]) -> str:
    return f"{shape[1]} × {shape[0]} pixels"


def cut_off(path: Path) -> InputError:
    return InputError(f"{path} is cut off. Copy it again, or move it out of the folder.")


def unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"Cannot read {path}: {error.strerror}. Check the path, the disk and the file's permissions.")
    return InputError(f"{path} is cut off or damaged ({error}). Copy it again, or move it out of the folder.")


def _working_type(stored: np.dtype) -> np.dtype:
    if stored.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(np.float32) if stored.kind == "f" or stored.itemsize > 4 else stored.newbyteorder("=")


def _check_alike(planes: Sequence[Plane]) -> None:
    """Name a file that differs from most, which need not be from the first."""
    kinds: dict[tuple[tuple[int, int], str], list[Plane]] = {}
    for plane in planes:
        kinds.setdefault((plane.shape, plane.dtype.str[1:]), []).append(plane)
    if len(kinds) > 1:
        usual, odd = (alike[0] for alike in sorted(kinds.values(), key=len, reverse=True)[:2])
        remedy = "save the stack without the odd frames" if odd.path == usual.path else "move the odd file away"
        raise InputError(
            f"{odd.path} has a frame of {size_text(odd.shape)} ({odd.dtype.name}), but most have "
            f"{size_text(usual.shape)} ({usual.dtype.name}). All frames need one size and type: {remedy}."
        )
