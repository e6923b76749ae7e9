"""A camera's calibration, and the file that holds it: a NumPy .npz archive with one array per field."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from opt_scope.errors import InputError, require_version
from opt_scope.storage.durable import replacing
from opt_scope.storage.json_files import parse_json
from opt_scope.storage.planes import MAX_SIDE_PX

_FORMAT_VERSION = 1
_MAPS = {"dark": np.float32, "gain": np.float32, "curvature": np.float32, "bad": np.bool_}
_CAMERA = TypeAdapter(dict[str, str | int | float])
_MAX_MAP_BYTES = 8 * MAX_SIDE_PX**2  # once it is unpacked
_LARGEST = 1e12  # as for a camera's full scale


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each pixel's response, as (row, column). A reading c above the dark means `gain c (1 + curvature c)` of light."""

    camera: dict[str, str]  # the camera's settings, for which alone it holds
    dark: np.ndarray  # at the shortest exposure. It stands in where a scan has no dark of its own
    gain: np.ndarray  # relative to the pixels nearby, so that the lamp's unevenness is no part of it
    curvature: np.ndarray  # per count
    bad: np.ndarray  # True where a pixel cannot be trusted


def save_calibration(path: Path, calibration: Calibration) -> None:
    """Write `calibration` to `path`, whole or not at all."""
    maps: dict[str, Any] = {name: np.asarray(getattr(calibration, name), kind) for name, kind in _MAPS.items()}
    with replacing(path) as file:
        np.savez(file, format_version=_FORMAT_VERSION, camera=json.dumps(calibration.camera), **maps)


def load_calibration(path: Path) -> Calibration:
    remedy = "Make a new one with `opt-scope calibrate`."
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            if archive.zip and any(member.file_size > _MAX_MAP_BYTES for member in archive.zip.infolist()):
                raise ValueError("A map is larger than any frame.")
            version = int(archive["format_version"])
            if version <= _FORMAT_VERSION:
                camera = _CAMERA.validate_python(parse_json(str(archive["camera"])))
                maps = {name: _converted(archive[name], kind) for name, kind in _MAPS.items()}
    except OSError as error:
        raise InputError(f"The calibration {path} cannot be read: {error.strerror or error}. {remedy}") from error
    except Exception as error:  # a damaged archive, or an array's damaged header, can fail in any way
        raise InputError(f"{path} is damaged, or is not a camera calibration. {remedy}") from error
    require_version(version, _FORMAT_VERSION, path)
    for name, values in maps.items():
        if values.ndim != 2 or values.shape != maps["dark"].shape or not (np.abs(values) < _LARGEST).all():
            raise InputError(f"The calibration {path} is damaged in '{name}'. {remedy}")
    return Calibration({key: str(value) for key, value in camera.items()}, **maps)


def _converted(values: np.ndarray, kind: type) -> np.ndarray:
    """What is too large for the type becomes infinite."""
    if values.dtype.kind not in "buif":
        raise ValueError("A map holds no real numbers.")
    with np.errstate(all="ignore"):
        return values.astype(kind)
