"""The arrays in an HDF5 file, wherever its links lead."""

import importlib
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.importers.formats.arrays import Array, Reader
from opt_scope.storage.importers.formats.named_arrays import read_named
from opt_scope.storage.importers.metadata import ImageFile
from opt_scope.storage.planes import check_count

_FILTER_REMEDY = "Run pip install hdf5plugin, or save the file again with gzip compression."


def read(path: Path, dataset: str | None) -> ImageFile:
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # which registers further compression filters
    arrays: dict[str, Array] = {}
    seen: dict[h5py.Dataset, Array] = {}
    with h5py.File(path, "r", locking=False) as file:
        for name, node in _datasets(file, path):
            if node.shape is not None and node.dtype.kind in "buif":
                if node not in seen:
                    seen[node] = _array(path, name, node)
                arrays[name] = seen[node]
    return read_named(path, arrays, dataset)


def _datasets(file: h5py.File, path: Path) -> Iterator[tuple[str, h5py.Dataset]]:
    """Under each of their names. h5py's own walk follows no soft or external link."""
    waiting, count = deque([("", [file["/"]])]), 0
    while waiting:
        prefix, groups = waiting.popleft()
        count += len(groups[-1])
        check_count(count, path)
        for key in groups[-1]:
            node = _follow(groups[-1], key, path)
            if isinstance(node, h5py.Dataset):
                yield f"{prefix}{key}", node
            elif isinstance(node, h5py.Group) and node not in groups:
                waiting.append((f"{prefix}{key}/", [*groups, node]))


def _follow(group: h5py.Group, key: str, path: Path) -> Any:
    """A broken link matters only if it is the one to the frames."""
    with suppress(KeyError, OSError, RuntimeError):
        return group[key]
    link = group.get(key, getlink=True)
    if key == "data" and isinstance(link, h5py.ExternalLink):
        raise _missing_source(path, link.filename)
    return None


def _array(path: Path, name: str, node: h5py.Dataset) -> Array:
    unit = _text(node.attrs.get("units", node.attrs.get("unit", "")))
    axes = _text(node.attrs.get("axes", "")) or ":".join(dimension.label for dimension in node.dims)
    array = Array(path, node.shape, node.dtype, partial(_opened, path, name), node.chunks, unit=unit)
    if Path(node.file.filename) == path and node.id.get_storage_size() == node.nbytes:
        array = replace(array, offset=node.id.get_offset())  # which is None unless it lies in one piece
    return replace(array, axes=tuple(re.findall(r"\w+", axes.lower())))


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Reader]:
    with h5py.File(path, "r", locking=False) as file:
        node = file[name]
        _check_sources(node, path)
        try:
            yield lambda index: np.asarray(node[index])
        except OSError as error:
            if missing := _missing_filters(node):
                raise InputError(f"{path} needs the compression filter {missing[0]}. {_FILTER_REMEDY}") from error
            if "plugin" in str(error) or "required filter" in str(error):  # of a virtual dataset's source
                raise InputError(f"{path} needs a further compression filter. {_FILTER_REMEDY}") from error
            raise


def _check_sources(node: h5py.Dataset, path: Path) -> None:
    """HDF5 would fill in zeros for the part of a virtual dataset whose file is missing."""
    folder = Path(node.file.filename).parent
    for source in {one.file_name for one in node.virtual_sources()} - {"."} if node.is_virtual else ():
        if "%" not in source and not any((folder / name).exists() for name in (source, Path(source).name)):
            raise _missing_source(path, source)


def _missing_filters(node: h5py.Dataset) -> list[str]:
    properties = node.id.get_create_plist()
    filters = [properties.get_filter(number) for number in range(properties.get_nfilters())]
    return [f"{code} {_text(name):.20}".strip() for code, _, _, name in filters if not h5py.h5z.filter_avail(code)]


def _missing_source(path: Path, source: str) -> InputError:
    return InputError(f"{path} keeps its frames in {source}, which is missing or damaged. Copy that file here too.")


def _text(value: Any) -> str:
    """An attribute may be text, bytes or an array of either."""
    parts = np.ravel(value).tolist()
    return ":".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts).strip()
