"""Frames in TIFF files."""

import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from opt_scope.errors import InputError
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.planes import MAX_FRAMES, MAX_SIDE_PX, Plane, PlaneFrames, check_count, cut_off, unreadable
from opt_scope.storage.spill import SpilledFrames

# Damage is reported as an InputError. Without a handler, tifffile would print its own account of it too.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


class TiffFrames(Frames):
    """Every page of some TIFF files, in order. Plain pages are read by the row, and others are decoded once."""

    def __init__(self, paths: Sequence[Path]) -> None:
        frames = PlaneFrames([[plane] for plane in _planes_of_files(paths)])
        self._frames = frames if frames.plain else SpilledFrames(frames)
        self.shape = frames.shape

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self._frames.read(view, rows)


@contextmanager
def open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """The open file. Whatever goes wrong inside becomes an InputError that names it."""
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    except InputError:
        raise
    except Exception as error:  # a damaged header can fail in any way
        raise unreadable(path, error) from error


def whole_pages(tiff: tifffile.TiffFile, path: Path) -> Iterator[tifffile.TiffPage]:
    """The pages, without thumbnails. A file that ends early is refused, where tifffile would give what is left."""
    with suppress(IndexError):  # following the chain of pages is much quicker than parsing them
        tiff.pages[MAX_FRAMES]
        check_count(MAX_FRAMES + 1, path)
    seen: set[int] = set()
    page = None
    for entry in tiff.pages:
        page = entry.aspage()
        ends = (offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))
        if page.offset in seen or max(ends) > tiff.filehandle.size:
            raise cut_off(path)
        seen.add(page.offset)
        if not page.is_reduced or len(tiff.pages) == 1:
            yield page
    if page is None or _next_page_offset(tiff, page.offset):
        raise cut_off(path)


def page_planes(page: tifffile.TiffPage, path: Path) -> list[Plane]:
    """A page's image, or its images if its samples are stored apart and are not colours."""
    shape, samples = (page.imagelength, page.imagewidth), page.samplesperpixel
    if page.dtype is None or page.imagedepth > 1 or max(page.tilewidth, page.tilelength) > MAX_SIDE_PX:
        raise InputError(f"{path} is a kind of TIFF that opt-scope cannot read. Save it again as a plain stack.")
    dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
    apart = samples > 1 and page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
    if page.is_final and page.dataoffsets[0] + page.nbytes > page.parent.filehandle.size:
        raise cut_off(path)
    decode = partial(_decode, path, page.offset)
    if apart and page.photometric != tifffile.PHOTOMETRIC.RGB:
        starts = range(page.dataoffsets[0], page.dataoffsets[0] + page.nbytes, page.nbytes // samples)
        return [Plane(path, shape, dtype, at if page.is_final else partial(decode, n)) for n, at in enumerate(starts)]
    return [Plane(path, shape, dtype, page.dataoffsets[0] if page.is_final and not apart else decode, samples)]


def _planes_of_files(paths: Sequence[Path]) -> Iterator[Plane]:
    """Parsing a header takes ten times as long as seeing that it has the same bytes as the one before."""
    model, model_header = None, None
    for path in paths:
        if model and model_header and all_but_pixels(path, model) == model_header:
            yield replace(model, path=path)
            continue
        with open_tiff(path) as tiff:
            planes = [plane for page in whole_pages(tiff, path) for plane in page_planes(page, path)]
        if len(planes) == 1:
            model, model_header = planes[0], all_but_pixels(path, planes[0])
        yield from planes


def all_but_pixels(path: Path, like: Plane) -> tuple[int, bytes] | None:
    """The size of a file, and its bytes before and after those where `like` has its pixels."""
    if not isinstance(like.source, int):
        return None
    try:
        with path.open("rb", buffering=0) as file:
            before = file.read(like.source)
            file.seek(like.shape[0] * like.shape[1] * like.samples * like.dtype.itemsize, 1)
            after = file.read(2**16)
            return file.seek(0, 2), before + after
    except OSError as error:
        raise unreadable(path, error) from error


def _next_page_offset(tiff: tifffile.TiffFile, offset: int) -> int:
    layout, file = tiff.tiff, tiff.filehandle
    file.seek(offset)
    (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    file.seek(offset + layout.tagnosize + tags * layout.tagsize)
    return struct.unpack(layout.offsetformat, file.read(layout.offsetsize))[0]


def _decode(path: Path, page_offset: int, sample: int | None = None) -> np.ndarray:
    with tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(page_offset)  # asking for a page by its number would walk through all those before it
        pixels = tifffile.TiffPage(tiff, index=0).asarray(squeeze=False, maxworkers=1)[:, 0]
    if sample is not None:
        return pixels[sample, ..., 0]
    image = pixels[0] if len(pixels) == 1 else np.moveaxis(pixels[..., 0], 0, -1)
    return image[..., 0] if image.shape[2] == 1 else image
