"""The planes in one image file, and what its metadata says about them."""

import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from opt_scope.compiled import checkpoint
from opt_scope.storage.importers.tiff_metadata import Metadata, describe, expand_contiguous
from opt_scope.storage.planes import Plane, check_count, unreadable
from opt_scope.storage.tiff_frames import all_but_pixels, open_tiff, page_planes, whole_pages

# The endings of image files, and their rank: of two sets of files, the one in the better format holds the views.
FORMATS = {".tif": 3, ".tiff": 3, ".btf": 3, ".tf8": 3, ".png": 2, ".bmp": 1, ".jpg": 0, ".jpeg": 0}

_PNG_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type


@dataclass(frozen=True)
class ImageFile:
    planes: list[Plane]
    metadata: Metadata = field(default_factory=Metadata)


def read_headers(files: Sequence[Path]) -> list[ImageFile]:
    """The files of a series. A header with the same bytes as the first is not parsed."""
    headers = [first := read_header(files[0])]
    model, count = first.planes[0], len(first.planes)
    same = all_but_pixels(files[0], model) if count == 1 else None
    for file in files[1:]:
        checkpoint()
        alike = same and all_but_pixels(file, model) == same
        headers.append(ImageFile([replace(model, path=file)]) if alike else read_header(file, first))
        count += len(headers[-1].planes)
        check_count(count, file.parent)
    return headers


def read_header(path: Path, first: ImageFile | None = None) -> ImageFile:
    """A file of any known format, whatever its name ends in. `first` is the first file of its series, if another."""
    try:
        with path.open("rb") as file:
            start = file.read(26)
        if start.startswith(b"\x89PNG"):
            return ImageFile([_png_plane(path, start)])
        if start.startswith((b"\xff\xd8", b"BM")):
            return ImageFile([_pillow_plane(path)])
    except (OSError, struct.error, KeyError, Image.DecompressionBombError) as error:
        raise unreadable(path, error) from error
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


def _pillow_plane(path: Path) -> Plane:
    with _open_with_pillow(path) as image:
        samples = 1 if image.mode == "L" else 3
        return Plane(path, (image.height, image.width), np.dtype(np.uint8), partial(_decode_with_pillow, path), samples)


def _decode_with_pillow(path: Path) -> np.ndarray:
    with Image.open(path, formats=["JPEG", "BMP"]) as image:
        return np.asarray(image if image.mode in ("L", "RGB") else image.convert("RGB"))


def _open_with_pillow(path: Path) -> Image.Image:
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):  # Plane has the limit
        return Image.open(path, formats=["JPEG", "BMP"])
