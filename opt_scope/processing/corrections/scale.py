"""Views whose zero or whose scale was lost when they were saved."""

from dataclasses import dataclass, replace

import numpy as np

from opt_scope.camera import stretch
from opt_scope.codes import Code
from opt_scope.findings import Action
from opt_scope.processing.corrections.flat_field import converted_again
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.storage.channel import Channel
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import bin_image, of_all_views, some_views

_SCALE_VOXELS = 4e6  # a budget, for all views together


@dataclass(eq=False)
class Rescaled(Record):
    stretched_percent: float  # by how much the views' scales differed


def restore_scale(views: Projections, context: Context) -> Projections:
    channel = views.channel
    if not context.settings.corrections.stretch:
        return views
    some = some_views(channel.frames)
    if not (kind := stretch.find_stretch(some)) or (views.mode == "linear" and kind == "top"):
        return views
    if views.mode == "brightfield":
        scales = stretch.brightfield_scales(_all_binned(channel), kind)
    else:
        scales = stretch.fluorescence_scales(_all_binned(channel), of_all_views(channel.frames, stretch.bath_noise))

    def on_one_scale(view: int, frame: np.ndarray) -> np.ndarray:
        light = (frame.astype(np.float32) + np.float32(scales.offsets[view])) * np.float32(scales.gains[view])
        return light if frame.dtype.kind == "f" else np.rint(light * (256 if frame.itemsize == 1 else 1))

    record = Rescaled(round(100 * float(np.ptp(scales.gains) / scales.gains.max()), 1))
    has_references = any(frame.any() for frame in channel.references().values())
    record.tell(
        Code.STRETCHED,
        "Each view was scaled to its own range when it was saved. They were put on one scale again, so values are "
        f"relative.{' The references have another scale, and were not used.' * has_references}",
        Action("Save the camera's counts as they are."),
    )
    frames = EditedFrames(channel.frames, on_one_scale)
    bare = replace(channel, frames=frames, dark=None, flat=None, background=None, calibration=None, full_scale=None)
    return converted_again(views, bare, context).with_records(record)


def find_zero(views: Projections, context: Context) -> Projections:
    """Where signed readings leave two levels open for darkness. Only brightfield depends on it."""
    channel = views.channel
    if not channel.hidden_offset or views.mode != "brightfield" or channel.dark is not None:
        return views
    if not stretch.lacks_offset(_all_binned(channel), channel.hidden_offset):
        return views
    record, offset = Record(), np.float32(channel.hidden_offset)
    record.tell(
        Code.SIGNED, f"The views agree with each other only if the signed counts lack {offset:.0f}. It was added."
    )
    raised = replace(channel.edited(lambda frame: frame + offset), full_scale=2 * channel.hidden_offset - 1)
    return converted_again(views, raised, context).with_records(record)


def _all_binned(channel: Channel) -> np.ndarray:
    frames = channel.frames
    factor = min(int(np.ceil(np.sqrt(np.prod(frames.shape) / _SCALE_VOXELS))), *frames.shape[1:])
    return np.nan_to_num(of_all_views(frames, lambda frame: bin_image(frame, factor)))
