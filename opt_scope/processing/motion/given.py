"""Poses from a geometry file."""

import unicodedata
from pathlib import Path

import numpy as np

from opt_scope.errors import InputError
from opt_scope.processing.motion.outcome import Motion, Subject
from opt_scope.processing.reconstruction.tipped import MAX_TIP_DEG
from opt_scope.storage.geometry_file import read_geometry


def given_motion(subject: Subject, path: Path) -> Motion:
    """The poses under the channel's name. A file of one channel serves any, so that a bead scan can lend its poses."""
    geometries, name = read_geometry(path), unicodedata.normalize("NFC", subject.channel.name).strip()
    if len(geometries) == 1:
        (name,) = geometries
    if name not in geometries:
        raise InputError(f"{path} has poses for {', '.join(geometries)}, but none for '{name}'. Add or rename them.")
    geometry, (views, height, width) = geometries[name], subject.channel.frames.shape
    if len(geometry) != views:
        raise InputError(f"{path} has {len(geometry)} poses for '{name}', but there are {views} views. Give one each.")
    for key, limit in {"tip_deg": MAX_TIP_DEG, "roll_deg": MAX_TIP_DEG, "du_px": width, "dv_px": height}.items():
        values = getattr(geometry, key)
        if abs(values[view := np.abs(values).argmax()]) > limit:
            raise InputError(
                f"{path}: {key} of view {view} of '{name}' is {values[view]:g}, beyond ±{limit:g}. Correct it."
            )
    return Motion("file", geometry, details={"file": path.name, "channel": name})
