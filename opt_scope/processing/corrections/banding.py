"""The step that removes the bands of a pulsed lamp and a rolling shutter."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from opt_scope.camera import bands, row_sums, stripes
from opt_scope.camera.mask import like
from opt_scope.codes import Code
from opt_scope.findings import Action
from opt_scope.processing.corrections.flat_field import converted_again
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.storage.channel import Channel
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import of_all_views, some_numbers, some_views
from opt_scope.storage.input_options import Mode

_FEWEST_VIEWS = 12
_MOSTLY = 0.5  # of the change at the columns' ends. If more is bands than specimen, dividing by it does more good


@dataclass(eq=False)
class Bands(Record):
    bands_percent: float  # RMS


class Gains(NamedTuple):
    of_views: np.ndarray  # (view, row, 1) or (view, 1, column)
    of_flat: np.ndarray | None  # which was lit by the same lamp


def remove_bands(views: Projections, context: Context) -> Projections:
    """Strong bands can hide the mode, on which their measurement depends. They are then measured again."""
    mended = _without_bands(views, views.mode, context)
    return mended if mended.mode == views.mode else _without_bands(views, mended.mode, context)


def _without_bands(views: Projections, mode: Mode, context: Context) -> Projections:
    channel = views.channel
    if not context.settings.corrections.bands or mode == "linear" or len(channel.frames) < _FEWEST_VIEWS:
        return views
    dark, some = _dark(views, mode), some_views(channel.frames)
    is_brightfield = mode == "brightfield"
    across_axis = _by_bath if is_brightfield else _by_sums
    found = across_axis(channel, some, dark) or _along_axis(channel, some, dark, is_brightfield)
    if not found:
        return views
    gains, of_flat = found
    if channel.flat is not None and of_flat is not None:
        channel = replace(channel, flat=_divided(channel.flat, of_flat / of_flat.mean(), dark, None))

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


def _dark(views: Projections, mode: Mode) -> np.float32:
    """Without a dark frame, most of what a fluorescent specimen's bath reads is the camera's offset."""
    conversion = views.converted.conversion
    unknown = views.channel.dark is None and mode == "fluorescence"
    return np.float32(np.nanmedian((conversion.dark + unknown * conversion.glow)[::8, ::8]) * conversion.unit)


def _by_bath(channel: Channel, some: np.ndarray, dark: np.float32, axis: int = -1) -> Gains | None:
    """For the lines that run along this axis of a frame."""

    def ends_of(frames: np.ndarray) -> np.ndarray:
        return bands.ends_of(np.swapaxes(frames, axis, -1), dark)

    def gains_of(ends: np.ndarray) -> np.ndarray:
        return np.expand_dims(bands.gains_from_bath(ends, bath), axis)

    if not bands.are_banded(ends_of(some)):
        return None
    ends = of_all_views(channel.frames, ends_of)
    bath = bands.bath_without_bands(ends)
    return Gains(gains_of(ends), None if channel.flat is None else gains_of(ends_of(channel.flat)))


def _by_sums(channel: Channel, some: np.ndarray, dark: np.float32) -> Gains | None:
    if not row_sums.sums_are_banded(some, some_views(channel.frames, 1), dark):
        return None
    sums = of_all_views(channel.frames, lambda frame: row_sums.sums_of(frame, dark))
    return Gains(row_sums.gains_from_sums(sums, channel.angles_deg)[..., None], None)


def _along_axis(channel: Channel, some: np.ndarray, dark: np.float32, is_brightfield: bool) -> Gains | None:
    if not stripes.find_frequency(stripes.Profiles.of(stripes.strips_of(some, dark))):
        return None
    profiles = stripes.Profiles.of(of_all_views(channel.frames, lambda frame: stripes.strips_of(frame, dark)))
    frequency = stripes.find_frequency(profiles, are_neighbours=True) or stripes.find_frequency(profiles)
    if not frequency:
        return None
    gains = stripes.gains_of_views(profiles, frequency)[:, None]
    left = bands.ends_of(np.swapaxes((some - dark) / gains[some_numbers(channel.frames)], 1, 2))
    # The bath follows hard edges better. But where the specimen reaches the columns' ends, it would pass for bands.
    if is_brightfield and bands.are_banded(left) and bands.share_at_the_sides(left) > _MOSTLY:
        return _by_bath(channel, some, dark, axis=-2)
    flat = None if channel.flat is None else stripes.Profiles.of(stripes.strips_of(channel.flat[None], dark))
    of_flat = stripes.gains_of_flat(flat, frequency) if flat else None
    return Gains(gains, of_flat)


def _divided(frame: np.ndarray, gains: np.ndarray, dark: np.float32, full_scale: float | None) -> np.ndarray:
    """A saturated reading stays one."""
    even = (frame - dark) / gains.astype(np.float32) + dark
    return like(frame, np.where(frame >= full_scale, frame, even) if full_scale else even)
