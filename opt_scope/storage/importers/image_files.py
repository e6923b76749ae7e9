"""The planes in one file of any format, and what its metadata says about them."""

import importlib
import struct
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from opt_scope.compiled import checkpoint
from opt_scope.errors import InputError, OptScopeError
from opt_scope.findings import Change
from opt_scope.storage.importers import formats
from opt_scope.storage.importers.formats import curves, ndtiff
from opt_scope.storage.importers.metadata import ImageFile, Metadata
from opt_scope.storage.importers.tiff_metadata import describe, expand_contiguous
from opt_scope.storage.planes import Plane, check_count, unreadable
from opt_scope.storage.tiff_frames import all_but_pixels, open_tiff, page_planes, whole_pages

# The endings of files, and their rank: of two sets of files, the one in the better format holds the views.
PICTURES = {".tif": 3, ".tiff": 3, ".btf": 3, ".tf8": 3, ".png": 2, ".bmp": 1, ".jpg": 0, ".jpeg": 0}
# For each other ending, its rank and the module in `formats` that reads it. That is imported only when it is needed.
_CONTAINERS = {
    **dict.fromkeys((".nx", ".nxs"), (-1, "hdf5")),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), (-2, "hdf5")),
    **dict.fromkeys((".mrc", ".mrcs", ".st"), (-2, "mrc")),
    **dict.fromkeys((".npy", ".npz"), (-2, "numpy_files")),
    **dict.fromkeys((".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm"), (-3, "video")),
}
FORMATS = PICTURES | {ending: rank for ending, (rank, _) in _CONTAINERS.items()}
FORMAT_NAMES = "TIFF, PNG, JPEG, BMP, video, HDF5, MRC or NumPy"

_PNG_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURES


def is_video(path: Path) -> bool:
    return _reader(path) == "video"


def read_headers(files: Sequence[Path], dataset: str | None = None) -> list[ImageFile]:
    """The files of a series. A header with the same bytes as the first is not parsed."""
    if dataset is not None and _reader(files[0]) != "hdf5" and files[0].suffix.lower() != ".npz":
        raise InputError(f"{files[0]} has no named arrays to choose from.", Change.leave_out("dataset"))
    headers = [first := read_header(files[0], dataset=dataset)]
    model, count = first.planes[0], len(first.planes)
    same = all_but_pixels(files[0], model) if count == 1 else None
    for file in files[1:]:
        checkpoint()
        alike = same and all_but_pixels(file, model) == same
        headers.append(ImageFile([replace(model, path=file)]) if alike else read_header(file, first, dataset))
        count += len(headers[-1].planes)
        check_count(count, file.parent)
    return headers


def read_header(path: Path, first: ImageFile | None = None, dataset: str | None = None) -> ImageFile:
    """A file of any known format. `first` is the first file of its series, if another."""
    try:
        if reader := _reader(path):
            return importlib.import_module(f"{formats.__name__}.{reader}").read(path, dataset)
        return _read_picture(path, first)
    except (OptScopeError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library fails in its own way
        raise unreadable(path, error) from error


def _reader(path: Path) -> str | None:
    return _CONTAINERS.get(path.suffix.lower(), (0, None))[1]


def _read_picture(path: Path, first: ImageFile | None) -> ImageFile:
    """By its first bytes, whatever its name ends in."""
    with path.open("rb") as file:
        start = file.read(26)
    if start.startswith(b"\x89PNG"):
        return ImageFile([_png_plane(path, start)], Metadata(transfer=None if first else curves.of_png(path)))
    if start.startswith((b"\xff\xd8", b"BM")):
        return _read_with_pillow(path)
    return ndtiff.read(path) if ndtiff.is_ndtiff(start) else _read_tiff(path, first)


def _read_tiff(path: Path, first: ImageFile | None) -> ImageFile:
    with open_tiff(path) as tiff:
        pages = list(whole_pages(tiff, path))
        if len(pages) == 2 and pages[1].imagewidth <= pages[0].imagewidth / 2:  # a thumbnail that is not marked
            pages.pop()
        planes = expand_contiguous(tiff, [plane for page in pages for plane in page_planes(page, path)])
        states_angle = first and first.metadata.angles_deg is not None and not first.metadata.ome_xml
        if first and len(planes) == len(first.planes) == 1 and not states_angle:  # its name says which view it is
            return ImageFile(planes)
        return ImageFile(planes, describe(tiff, pages, len(planes), first.metadata.ome_xml if first else None))


def _png_plane(path: Path, start: bytes) -> Plane:
    width, height, bits, colour_type = struct.unpack(">IIBB", start[16:])
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    return Plane(path, (height, width), dtype, partial(_decode_png, path), _PNG_SAMPLES[colour_type])


def _decode_png(path: Path) -> np.ndarray:
    return imagecodecs.png_decode(path.read_bytes())  # Pillow would cut 16-bit colour to 8 bits


def _read_with_pillow(path: Path) -> ImageFile:
    with _open_with_pillow(path) as image, warnings.catch_warnings(action="ignore"):  # of damaged EXIF
        samples = 1 if image.mode == "L" else 3
        plane = Plane(
            path, (image.height, image.width), np.dtype(np.uint8), partial(_decode_with_pillow, path), samples
        )
        exif = image.getexif().get_ifd(ExifTags.IFD.Exif)
        stated = exif.get(ExifTags.Base.Gamma), exif.get(ExifTags.Base.ColorSpace), image.info.get("icc_profile")
    return ImageFile([plane], Metadata(transfer=curves.of_exif(*stated)))


def _decode_with_pillow(path: Path) -> np.ndarray:
    with Image.open(path, formats=["JPEG", "BMP"]) as image:
        return np.asarray(image if image.mode in ("L", "RGB") else image.convert("RGB"))


def _open_with_pillow(path: Path) -> Image.Image:
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):  # Plane has the limit
        return Image.open(path, formats=["JPEG", "BMP"])
