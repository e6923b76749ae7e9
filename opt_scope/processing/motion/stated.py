"""Poses that are stated, and so are not searched for."""

import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from opt_scope.errors import InputError
from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.motion.anchoring import axis_offset_px
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.reconstruction.tipped import MAX_TIP_DEG
from opt_scope.storage.channel import Channel
from opt_scope.storage.geometry_file import read_geometry


def take_stated_poses(views: Projections, context: Context) -> Projections:
    """Those of the channel itself, or of a geometry file. The steps that align then leave them as they are."""
    channel, file = views.channel, context.settings.motion.geometry
    if channel.geometry:
        motion = Motion("file", channel.geometry)
    elif file:
        motion = _from_file(channel, Path(file))
    else:
        return views
    poses = motion.geometry
    steady = Geometry.about_axis(poses.angle_deg, float(poses.du_px.mean()), float(poses.roll_deg.mean()))
    axis = Axis(axis_offset_px(poses, replace(views, geometry=steady)), float(steady.roll_deg[0]), "file")
    return views.with_records(axis, motion, channel=replace(channel, geometry=poses), geometry=poses)


def _from_file(channel: Channel, path: Path) -> Motion:
    """The poses under the channel's name. A file of one channel serves any, so that a bead scan can lend its poses."""
    geometries, name = read_geometry(path), unicodedata.normalize("NFC", channel.name).strip()
    if len(geometries) == 1:
        (name,) = geometries
    if name not in geometries:
        raise InputError(f"{path} has poses for {', '.join(geometries)}, but none for '{name}'. Add or rename them.")
    geometry, (views, height, width) = geometries[name], channel.frames.shape
    if len(geometry) != views:
        raise InputError(f"{path} has {len(geometry)} poses for '{name}', but there are {views} views. Give one each.")
    for key, limit in {"tip_deg": MAX_TIP_DEG, "roll_deg": MAX_TIP_DEG, "du_px": width, "dv_px": height}.items():
        values = getattr(geometry, key)
        if abs(values[view := np.abs(values).argmax()]) > limit:
            raise InputError(
                f"{path}: {key} of view {view} of '{name}' is {values[view]:g}, beyond ±{limit:g}. Correct it."
            )
    return Motion("file", geometry, file=path.name, channel=name)
