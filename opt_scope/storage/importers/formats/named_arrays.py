"""Which of a file's arrays hold the views, the references and the angles, going by their names and shapes.

The names are those of NXtomo and Data Exchange, or what people call such arrays.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from opt_scope.errors import InputError
from opt_scope.findings import Change
from opt_scope.storage.importers import names
from opt_scope.storage.importers.formats.arrays import Array, plane_indices, planes_of
from opt_scope.storage.importers.metadata import AngleArray, ImageFile, Metadata, positive
from opt_scope.storage.importers.ome_xml import MICROMETRES
from opt_scope.storage.importers.remarks import some
from opt_scope.storage.planes import MAX_FRAMES, Plane

Arrays = Mapping[str, Array]  # by their paths in the file. An array that has several is the same object under each

_VIEWS = re.compile(r"(.*/)?(exchange/data|proj(ection)?s?|views|sino(gram)?s?)", re.IGNORECASE)
_ANGLES = re.compile(r"(rot(ation)?_?|tilt_?)?(angles?|thetas?)(_?(deg|rad)[a-z]*)?", re.IGNORECASE)
_PIXEL_SIZES = (  # those at the specimen come before those of the camera
    "sample/x_pixel_size",
    "real_x_pixel_size",
    "actual_pixel_size_x",
    "objective/resolution",
    "x_pixel_size",
    "pixel_size_um",
    "pixel_size",
)
_IMAGE_KEYS = {"flat": 1, "dark": 2}  # 0 is a view, 3 is invalid, and -1 was taken for alignment
_SERIES = 8  # so many pictures of one size are views


def read_named(path: Path, arrays: Arrays, dataset: str | None) -> ImageFile:
    """`dataset` names the array of the views, or a group with only one that may be."""
    candidates = _candidates(path, arrays, dataset)
    is_series = len(candidates) >= _SERIES and len({arrays[name].shape for name in candidates}) == 1
    if is_series and len(arrays[candidates[0]].shape) == 2:
        planes = [plane for name in sorted(candidates, key=names.natural_key) for plane in planes_of(arrays[name])]
        return ImageFile(planes, _describe(candidates[0], arrays))
    if len(candidates) > 1:
        raise InputError(
            f"{path} holds several arrays that may be the views: {_listed(candidates, arrays)}.",
            Change("dataset", purpose="To choose one"),
        )
    (name,) = candidates
    beside = _beside(name, arrays)
    image_file = ImageFile(planes_of(arrays[name]), _describe(name, beside))
    keys = [one for ending in ("image_key_control", "image_key") for one in _ending_in(ending, beside)]
    return _by_image_key(image_file, beside[keys[0]], path) if keys else image_file


def _candidates(path: Path, arrays: Arrays, dataset: str | None) -> list[str]:
    pictures = [name for name, array in arrays.items() if sum(size > 1 for size in array.shape) >= 2]
    if not pictures:
        raise InputError(f"{path} holds no array of pictures. Give the file that holds the views.")
    chosen = pictures
    if dataset is not None:
        wanted = dataset.strip("/")
        chosen = [wanted] if wanted in pictures else [name for name in pictures if f"/{wanted}/" in f"/{name}/"]
    if not chosen:
        raise InputError(
            f"{path} has no array of pictures called {dataset}. It has {_listed(pictures, arrays)}.",
            Change("dataset", purpose="To choose one"),
        )
    if not (views := [name for name in chosen if _role(name) in (None, "sinogram")]):
        if not (references := [name for name in chosen if _role(name) != "result"]) and dataset is None:
            raise InputError(
                f"{path} seems to hold a reconstructed volume, and not views: {_listed(chosen, arrays)}.",
                Change("dataset", purpose="If these are views"),
            )
        return (references or chosen)[:1]
    keyed = [name for name in views if str(PurePosixPath(name).with_name("image_key")) in arrays]
    stacks = [name for name in views if len(arrays[name].shape) > 2]
    best = keyed or [name for name in stacks if _VIEWS.fullmatch(name)] or stacks or views
    return list({id(arrays[name]): name for name in reversed(best)}.values())[::-1]


def _beside(name: str, arrays: Arrays) -> Arrays:
    """Those that are not of another scan in the file, the nearest first."""
    own = {_top(other) for other, array in arrays.items() if array is arrays[name]}
    others = {_top(other) for other, array in arrays.items() if len(array.shape) > 2 and not _role(other)} - own
    near = [other for other in arrays if _top(other) not in others]
    near.sort(key=lambda other: -len(set(PurePosixPath(other).parents) & set(PurePosixPath(name).parents)))
    return {other: arrays[other] for other in near}


def _describe(name: str, arrays: Arrays) -> Metadata:
    array = arrays[name]
    is_sinogram = "y" not in array.axes and names.says_sinogram(name)
    return Metadata(
        plane_indices(array),
        angle_array=_angles(arrays),
        references=_references(array, arrays),
        layout="views" if "y" in array.axes else "sinograms" if is_sinogram else None,
        pixel_size_um=_pixel_size_um(arrays),
    )


def _references(views: Array, arrays: Arrays) -> dict[str, list[Plane]]:
    references: dict[str, list[Plane]] = {}
    for name, array in arrays.items():
        kind = _role(name)
        if kind in ("dark", "flat", "background") and kind not in references and len(array.shape) > 1:
            like_views = array if array.axes else replace(array, axes=views.axes)
            references[kind] = planes_of(like_views) if all(array.shape) else []
    return references


def _angles(arrays: Arrays) -> AngleArray | None:
    for name, array in arrays.items():
        is_list = 1 < math.prod(array.shape) == max(array.shape, default=0) <= MAX_FRAMES
        if is_list and _ANGLES.fullmatch(last := PurePosixPath(name).name):
            return AngleArray(name, array.values().ravel().astype(float), array.unit or last)
    return None


def _pixel_size_um(arrays: Arrays) -> float | None:
    """A size without a unit is not used."""
    for name in (name for ending in _PIXEL_SIZES for name in _ending_in(ending, arrays)):
        array = arrays[name]
        unit = re.sub(r"met(er|re)s?$", "m", array.unit.lower() or name.rsplit("_")[-1])
        unit_um = MICROMETRES.get(unit.replace("milli", "m").replace("microm", "um").replace("nano", "n"))
        if unit_um and math.prod(array.shape) == 1 and (size_um := positive(array.values().item() * unit_um)):
            return size_um
    return None


def _by_image_key(whole: ImageFile, image_key: Array, path: Path) -> ImageFile:
    """NXtomo keeps the darks and flats among the views, and gives all of them an angle."""
    if math.prod(image_key.shape) != len(whole.planes):
        raise InputError(
            f"{path} has {len(whole.planes)} frames, but its image_key lists {math.prod(image_key.shape)}. "
            "The scan may have been stopped. Copy the file again, or correct its image_key."
        )
    keys = image_key.values().ravel()
    found = {kind: [whole.planes[at] for at in np.flatnonzero(keys == key)] for kind, key in _IMAGE_KEYS.items()}
    references = {**whole.metadata.references, **{kind: planes for kind, planes in found.items() if planes}}
    angles = whole.metadata.angle_array
    if angles and len(angles.values) == len(keys):
        angles = replace(angles, values=angles.values[keys == 0])
    views = [whole.planes[at] for at in np.flatnonzero(keys == 0)]
    if not views and not references:
        raise InputError(f"The image_key in {path} marks every frame as invalid. Give the file that holds the views.")
    metadata = replace(whole.metadata, indices=None, angle_array=angles, references=references, layout="views")
    return ImageFile(views or whole.planes[:1], metadata)  # a file of references alone may be given as one


def _role(name: str) -> str | None:
    last = PurePosixPath(name).name
    if names.words(last)[-1:] in (["white"], ["whites"]):
        return "flat"
    return names.role(last) or (names.role(PurePosixPath(name).parent.name) if last == "data" else None)


def _top(name: str) -> str:
    return name.partition("/")[0] if "/" in name else ""


def _ending_in(ending: str, arrays: Arrays) -> list[str]:
    return [name for name in arrays if f"/{name}".endswith(f"/{ending}")]


def _listed(chosen: Iterable[str], arrays: Arrays) -> str:
    return some([f"{name} ({' × '.join(map(str, arrays[name].shape))})" for name in chosen], 8)
