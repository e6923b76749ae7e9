"""The planes of an array of any number of axes, however its file stores it."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.importers.metadata import CHANNEL, MOST_CHANNELS, POSITION, TIME
from opt_scope.storage.planes import Plane, check_count, cut_off
from opt_scope.storage.spill import BLOCK_BYTES, Block, Unpacked, UnpackedPlane

Index = tuple[slice, ...]
Reader = Callable[[Index], np.ndarray]

_LARGEST_BLOCK_BYTES = 8 * BLOCK_BYTES  # beyond this, reading a chunk twice is the lesser evil


@dataclass(frozen=True)
class Array:
    """An array in a file, of which only the header has been read."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], AbstractContextManager[Reader]]
    chunks: tuple[int, ...] | None = None  # the pieces that are best read whole. None if it lies plainly, in C order
    offset: int | None = None  # where it starts in `path`, if it lies plainly there
    unit: str = ""
    axes: tuple[str, ...] = ()  # their names, where the file gives them

    def values(self) -> np.ndarray:
        """All of a small array."""
        with self.open() as read:
            return read(tuple(slice(0, size) for size in self.shape))


@dataclass(frozen=True)
class _Axes:
    counting: list[int]  # those that lead from plane to plane
    picture: list[int]  # row, column and perhaps sample


def plain_array(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise cut_off(path)

    @contextmanager
    def opened() -> Iterator[Reader]:
        with path.open("rb") as file:
            yield partial(read_plain, file, offset, shape, dtype)

    return Array(path, shape, dtype, opened, offset=offset)


def read_plain(file: BinaryIO, offset: int, shape: Sequence[int], dtype: np.dtype, index: Index) -> np.ndarray:
    """Part of an array in C order. A memory map would count against the memory until it was closed."""
    starts, sizes = [part.start for part in index], [part.stop - part.start for part in index]
    run_axis = max((axis for axis, size in enumerate(sizes) if size < shape[axis]), default=0)
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    first = offset + sum(start * stride for start, stride in zip(starts, strides, strict=True))
    block = np.empty(sizes, dtype)
    for outer in np.ndindex(*sizes[:run_axis]):
        file.seek(first + sum(step * stride for step, stride in zip(outer, strides, strict=False)))
        block[outer] = np.frombuffer(file.read(block[outer].nbytes), dtype).reshape(sizes[run_axis:])
    return block


def planes_of(array: Array) -> list[Plane]:
    """In place where that can be done, and otherwise unpacked in one pass when the first is read."""
    axes = _axes(array)
    count = math.prod(array.shape[axis] for axis in axes.counting)
    check_count(count, array.path)
    if not count:
        raise InputError(f"{array.path} holds an empty array. Save the views again.")
    picture = tuple(array.shape[axis] for axis in axes.picture)
    plane = partial(Plane, array.path, (picture[0], picture[1]), array.dtype, samples=math.prod(picture[2:]))
    if array.offset is not None and axes.counting + axes.picture == list(range(len(array.shape))):
        size = math.prod(picture) * array.dtype.itemsize
        return [plane(array.offset + number * size) for number in range(count)]
    if count == 1:
        return [plane(lambda: array.values().transpose(axes.counting + axes.picture).reshape(picture))]
    unpacked = Unpacked(array.path, (count, *picture), array.dtype, partial(_blocks, array, axes))
    return [plane(UnpackedPlane(unpacked, number)) for number in range(count)]


def plane_indices(array: Array) -> np.ndarray | None:
    """The indices of Metadata. The longest axis holds the views, a short one channels, and any other positions."""
    sizes = [array.shape[axis] for axis in _axes(array).counting]
    if len(sizes) < 2:
        return None
    along = np.unravel_index(np.arange(math.prod(sizes)), sizes)
    views, *others = sorted(range(len(sizes)), key=lambda axis: -sizes[axis])
    channels = [axis for axis in others if 1 < sizes[axis] <= MOST_CHANNELS][-1:]
    indices = np.zeros((math.prod(sizes), 4), int)
    indices[:, TIME] = along[views]
    for axis in others:
        column = CHANNEL if axis in channels else POSITION
        indices[:, column] = indices[:, column] * sizes[axis] + along[axis]
    return indices


def _axes(array: Array) -> _Axes:
    """The picture's axes are those called y and x, or else the last ones, but for one of colours or channels."""
    count = len(array.shape)
    if not 2 <= count <= 6:
        raise InputError(f"{array.path} holds an array of the shape {array.shape}. Save it as (view, row, column).")
    if len(array.axes) == count and {"x", "y"} <= set(array.axes):
        picture = [array.axes.index("y"), array.axes.index("x")]
    elif count > 2 and array.shape[-1] in (3, 4):
        picture = [count - 3, count - 2, count - 1]
    elif count > 2 and array.shape[-1] <= (MOST_CHANNELS if count > 3 else 1):
        picture = [count - 3, count - 2]
    else:
        picture = [count - 2, count - 1]
    return _Axes([axis for axis in range(count) if axis not in picture], picture)


def _blocks(array: Array, axes: _Axes) -> Iterator[Block]:
    sizes = _block_shape(array, axes)
    counts = [array.shape[axis] for axis in axes.counting]
    numbers = np.arange(math.prod(counts)).reshape(counts)
    cuts = [
        [slice(start, min(start + size, whole)) for start in range(0, whole, size)]
        for whole, size in zip(array.shape, sizes, strict=True)
    ]
    with array.open() as read:
        for index in itertools.product(*cuts):
            block = read(index).transpose(axes.counting + axes.picture)
            some = numbers[tuple(index[axis] for axis in axes.counting)]
            for place in np.ndindex(some.shape):
                yield Block(int(some[place]), index[axes.picture[0]].start, block[place])


def _block_shape(array: Array, axes: _Axes) -> list[int]:
    """Whole chunks and whole rows, and as many rows as the budget allows."""
    row = axes.picture[0]
    plain = [size if axis > row else 1 for axis, size in enumerate(array.shape)]
    sizes = [min(size, whole) for size, whole in zip(array.chunks or plain, array.shape, strict=True)]
    for axis in axes.picture[1:]:
        sizes[axis] = array.shape[axis]
    while math.prod(sizes) * array.dtype.itemsize > _LARGEST_BLOCK_BYTES:
        longest = max([*axes.counting, row], key=sizes.__getitem__)
        sizes[longest] = -(-sizes[longest] // 2)
    sizes[row] *= max(BLOCK_BYTES // (math.prod(sizes) * array.dtype.itemsize), 1)
    return sizes
