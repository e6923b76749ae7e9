"""The step that removes the bands of a pulsed lamp and a rolling shutter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.camera import bands
from opt_scope.camera.mask import like
from opt_scope.codes import Code
from opt_scope.compiled import parallel_map
from opt_scope.findings import Action
from opt_scope.processing.corrections.flat_field import converted_again
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.storage.channel import Channel
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import some_views

_FEWEST_VIEWS = 12


@dataclass(eq=False)
class Bands(Record):
    bands_percent: float  # RMS


def remove_bands(views: Projections, context: Context) -> Projections:
    channel = views.channel
    if not context.settings.corrections.bands or views.mode == "linear" or len(channel.frames) < _FEWEST_VIEWS:
        return views
    dark = _dark(views)
    if not (found := (_by_bath if views.mode == "brightfield" else _by_sums)(channel, dark)):
        return views
    channel, gains = found

    def without_bands(view: int, frame: np.ndarray) -> np.ndarray:
        return _divided(frame, gains[view], dark, channel.full_scale)

    record = Bands(round(100 * float(np.std(gains / gains.mean(axis=(1, 2), keepdims=True))), 1))
    record.tell(
        Code.BANDS,
        f"Bands of {record.bands_percent:.1f}% lie across the views, as from a pulsed lamp and a rolling shutter. They "
        "were removed.",
        Action("Run the lamp at full power or from a steady current, or expose for a whole number of its pulses."),
    )
    mended = replace(channel, frames=EditedFrames(channel.frames, without_bands))
    return converted_again(views, mended, context).with_records(record)


def _dark(views: Projections) -> np.float32:
    """Without a dark frame, most of what a fluorescent specimen's bath reads is the camera's offset."""
    conversion = views.converted.conversion
    unknown = views.channel.dark is None and views.mode == "fluorescence"
    return np.float32(np.nanmedian((conversion.dark + unknown * conversion.glow)[::8, ::8]) * conversion.unit)


def _by_bath(channel: Channel, dark: np.float32) -> tuple[Channel, np.ndarray] | None:
    """The gains as (view, row, 1) or (view, 1, column), and the channel without the bands of its flat."""
    views = some_views(channel.frames)
    for axis in (-1, -2):  # a camera may lie on its side

        def ends(frame: np.ndarray, axis: int = axis) -> np.ndarray:
            return bands.ends_of(np.swapaxes(frame, axis, -1), dark)

        some = ends(views)
        if bands.are_banded(some) and (axis == -1 or (bands.reach_the_sides(some) and bands.are_stripes(some))):
            measured = _of_all_views(channel, ends)
            bath = bands.bath_without_bands(measured)
            if channel.flat is not None:
                gains = np.expand_dims(bands.gains_from_bath(ends(channel.flat), bath), axis)
                channel = replace(channel, flat=_divided(channel.flat, gains / gains.mean(), dark, None))
            gains = bands.gains_from_bath(measured, bath)
            return channel, np.expand_dims(gains, axis)
    return None


def _by_sums(channel: Channel, dark: np.float32) -> tuple[Channel, np.ndarray] | None:
    pairs = np.stack([some_views(channel.frames, step) for step in (0, 1)], axis=1)
    if not bands.sums_are_banded(pairs, dark):
        return None
    sums = _of_all_views(channel, lambda frame: bands.sums_of(frame, dark))
    return channel, bands.gains_from_sums(sums, channel.angles_deg)[..., None]


def _of_all_views(channel: Channel, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return np.array(parallel_map(lambda view: measure(channel.frames.read(view)), range(len(channel.frames))))


def _divided(frame: np.ndarray, gains: np.ndarray, dark: np.float32, full_scale: float | None) -> np.ndarray:
    """A saturated reading stays one."""
    even = (frame - dark) / gains.astype(np.float32) + dark
    return like(frame, np.where(frame >= full_scale, frame, even) if full_scale else even)
