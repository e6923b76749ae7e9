"""Frames in TIFF files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from opt_scope.errors import InputError
from opt_scope.storage.frames import ALL_ROWS, Frames


@dataclass(frozen=True)
class _Page:
    path: Path
    index: int
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int | None  # where the pixels start, if they are stored plainly and in one run


class TiffFrames(Frames):
    """Every page of some TIFF files, in order. Plainly stored pages are read by the row."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._pages = [page for path in paths for page in _pages(path)]
        first = self._pages[0]
        for page in self._pages:
            if page.shape != first.shape:
                raise InputError(
                    f"{page.path} has frames of {page.shape}, but {first.path.name} has {first.shape}. "
                    "All views need one size: move the odd file out of the folder."
                )
        self.shape = (len(self._pages), first.shape[0], first.shape[1])

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        page = self._pages[view]
        if page.offset is None:
            return tifffile.imread(page.path, key=page.index)[rows]
        start, stop, _ = rows.indices(self.shape[1])
        band = np.empty((stop - start, self.shape[2]), page.dtype)
        with page.path.open("rb", buffering=0) as file:
            file.seek(page.offset + start * self.shape[2] * page.dtype.itemsize)
            if file.readinto(band.reshape(-1).view(np.uint8).data) != band.nbytes:
                raise _cut_off(page.path)
        return band.astype(page.dtype.newbyteorder("="), copy=False)


def _pages(path: Path) -> list[_Page]:
    try:
        with tifffile.TiffFile(path) as tiff:
            pages = []
            for index, page in enumerate(tiff.pages):
                if page.dataoffsets[-1] + page.databytecounts[-1] > tiff.filehandle.size:
                    raise _cut_off(path)
                dtype = np.dtype(page.dtype).newbyteorder(tiff.byteorder)
                pages.append(_Page(path, index, page.shape, dtype, page.dataoffsets[0] if page.is_final else None))
    except InputError:
        raise
    except Exception as error:  # a damaged header can fail in any way
        raise InputError(f"{path} is not a readable TIFF file ({error}). Copy it again, or remove it.") from error
    if not pages:
        raise _cut_off(path)
    return pages


def _cut_off(path: Path) -> InputError:
    return InputError(f"{path} is cut off. Copy it again, or remove it.")
