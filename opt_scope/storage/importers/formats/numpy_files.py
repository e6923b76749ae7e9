"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, BinaryIO, cast

import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.importers.formats.arrays import Array, Reader, plain_array, plane_indices, planes_of, read_plain
from opt_scope.storage.importers.formats.named_arrays import read_named
from opt_scope.storage.importers.metadata import ImageFile, Metadata
from opt_scope.storage.spill import check_room


def read(path: Path, dataset: str | None) -> ImageFile:
    if path.suffix.lower() == ".npy":
        array = npy_array(path)
        return ImageFile(planes_of(array), Metadata(plane_indices(array)))
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        arrays = {member.filename.removesuffix(".npy"): _member(path, archive, member) for member in members}
    return read_named(path, {name: array for name, array in arrays.items() if array}, dataset)


def npy_array(path: Path) -> Array:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.kind not in "buif":
        raise InputError(f"{path} holds {dtype.name} values, and not real numbers. Save it as an array of numbers.")
    array = plain_array(path, offset, shape, dtype)
    return _reversed(array) if fortran else array


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape as it is stored, whether the axes are the reverse of that, and the type."""
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape[::-1] if fortran else shape, fortran, dtype


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array | None:
    with archive.open(member) as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.kind not in "buif":
        return None
    if offset + math.prod(shape) * dtype.itemsize > member.file_size:
        raise ValueError(f"{member.filename} is shorter than its header says")
    if member.compress_type == zipfile.ZIP_STORED:
        array = plain_array(path, _start_of(member, path) + offset, shape, dtype)
    else:
        array = Array(path, shape, dtype, partial(_inflated, path, member, offset, shape, dtype))
    return _reversed(array) if fortran else array


def _start_of(member: zipfile.ZipInfo, path: Path) -> int:
    """A member follows its local header: 30 bytes, which end with the lengths of a name and an extra field."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))


@contextmanager
def _inflated(
    path: Path, member: zipfile.ZipInfo, offset: int, shape: tuple[int, ...], dtype: np.dtype
) -> Iterator[Reader]:
    """Going back within a compressed member would inflate it again from its start."""
    check_room(2 * member.file_size, path)
    with zipfile.ZipFile(path) as archive, archive.open(member) as packed, tempfile.TemporaryFile() as plain:
        shutil.copyfileobj(packed, plain)
        yield partial(read_plain, cast(BinaryIO, plain), offset, shape, dtype)


def _reversed(stored: Array) -> Array:
    """An array in Fortran order. The axes that count its planes run fastest, and so are read whole."""

    @contextmanager
    def opened() -> Iterator[Reader]:
        with stored.open() as read:
            yield lambda index: read(index[::-1]).T

    shape = stored.shape[::-1]
    chunks = (*shape[:-2], 1, 1)
    return replace(stored, shape=shape, open=opened, chunks=chunks, offset=None)
