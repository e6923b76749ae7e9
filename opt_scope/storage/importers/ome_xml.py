"""The OME-XML in a TIFF file: the place of each plane, its angle, and the pixel size."""

import math
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

MICROMETRES = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6} | dict.fromkeys(
    ("µm", "μm", "um", "micron", "microns", "micrometer"), 1.0
)


def read_ome(xml: str, file_name: str, count: int, own: bool) -> dict[str, Any] | None:
    """Fields of Metadata for the `count` planes of one file. None unless the XML, its `own` or not, describes them."""
    root = fromstring(xml.strip("\0 \n"))
    images = root.findall("{*}Image/{*}Pixels")
    entries = [
        (position, pixels, entry)
        for position, pixels in enumerate(images)
        for entry in pixels.findall("{*}TiffData") or [Element("TiffData")]
    ]
    mine = [one for one in entries if _names_file(one[2], file_name, root.get("UUID") if own else None)]
    if own and not mine and len({entry.findtext("{*}UUID") for _, _, entry in entries}) == 1:
        mine = entries  # the file stands alone, and may have been renamed
    indices = np.full((count, 4), -1)
    for position, pixels, entry in mine:
        _place(entry, pixels, position, indices)
    if not mine:
        return None
    pixels = mine[0][1]
    placed = indices.min() >= 0
    size_um = float(pixels.get("PhysicalSizeX", 0)) * MICROMETRES.get(pixels.get("PhysicalSizeXUnit", "µm"), 0)
    return {
        "indices": indices if placed else None,
        "angles_deg": _modulo_angles(root, indices) if placed else None,
        "channel_names": {index: channel.get("Name", "") for index, channel in enumerate(pixels.findall("{*}Channel"))},
        "planned_views": max(int(pixels.get(key, 1)) for key in ("SizeZ", "SizeT")),
        "pixel_size_um": size_um if 0 < size_um < math.inf else None,
        "bits": int(pixels.get("SignificantBits", 0)) or None,
    }


def _names_file(entry: Element, file_name: str, file_uuid: str | None) -> bool:
    uuid = entry.find("{*}UUID")
    return uuid is not None and (uuid.get("FileName") == file_name or (bool(file_uuid) and uuid.text == file_uuid))


def _place(entry: Element, pixels: Element, position: int, indices: np.ndarray) -> None:
    """Fill in the run of planes that one TiffData element describes."""
    order = pixels.get("DimensionOrder", "XYZCT")[:1:-1]  # the slowest axis first
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    sizes = [max(int(pixels.get(f"Size{axis}", 1)) // (samples if axis == "C" else 1), 1) for axis in order]
    first = 0
    for axis, size in zip(order, sizes, strict=True):
        first = first * size + int(entry.get(f"First{axis}", 0))
    page = int(entry.get("IFD", 0))
    run = int(entry.get("PlaneCount", 1 if "IFD" in entry.attrib else len(indices)))
    run = min(run, len(indices) - page, math.prod(sizes) - first)
    if run > 0 and page >= 0:
        along = dict(zip(order, np.unravel_index(first + np.arange(run), sizes), strict=True))
        indices[page : page + run] = np.column_stack([np.full(run, position), along["C"], along["T"], along["Z"]])


def _modulo_angles(root: Element, indices: np.ndarray) -> np.ndarray | None:
    """Angles from a Modulo annotation: a list of labels, or a start and a step."""
    for column, axis in enumerate("CTZ", start=1):
        for modulo in root.iterfind(f".//{{*}}ModuloAlong{axis}"):
            kind = f"{modulo.get('Type')} {modulo.get('TypeDescription')}".lower()
            if "angle" not in kind and "rotation" not in kind:
                continue
            index = indices[:, column]
            if labels := [float(label.text or "") for label in modulo.findall("{*}Label")]:
                angles = np.array(labels)[index % len(labels)]
            else:
                angles = float(modulo.get("Start", 0)) + float(modulo.get("Step", 1)) * index
            if np.isfinite(angles).all():
                return np.degrees(angles) if modulo.get("Unit", "").lower().startswith("rad") else angles
    return None
