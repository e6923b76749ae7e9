"""One channel on its way from raw frames to a volume, and what a step of that way is."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from opt_scope.findings import Finding
from opt_scope.geometry import Geometry
from opt_scope.processing.binned import Binned
from opt_scope.processing.conversion import Conversion, CorrectedFrames
from opt_scope.processing.overhang import volume_width
from opt_scope.processing.rays.rebinning import Rebinning
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import Frames, MappedFrames, SelectedFrames
from opt_scope.storage.input_options import Mode

R = TypeVar("R", bound=Record)


@dataclass(frozen=True, eq=False)
class Projections:
    """Line integrals and their poses. The frames are computed as they are read, so only `coarse` takes memory."""

    channel: Channel  # the raw frames, and all that their scan says of them
    geometry: Geometry
    converted: CorrectedFrames  # every correction of the camera's pixels, in one pass
    coarse: Binned  # a small copy in memory, so that a step need not go over the files again
    gains: np.ndarray  # the brightness factor that was divided out of each view
    numbers: np.ndarray  # of the views that are in use, among those of the input
    stated_deg: np.ndarray  # the angles of all the input's views
    # Fills masked pixels from other views. It takes the converted frames and their `numbers`.
    filling: Callable[[Frames, np.ndarray], Frames] | None = None
    filters: tuple[Callable[[Frames], Frames], ...] = ()  # what follows the conversion, in order
    records: tuple[Record, ...] = ()
    # Where the rays were not parallel, `frames`, `coarse` and `geometry` are those of the rebinned views.
    rebinning: Rebinning | None = None
    coarse_as_seen: Binned | None = None  # before the rebinning
    completions: tuple[Callable[[Frames], Frames], ...] = ()  # what follows the rebinning, in order

    @classmethod
    def of(cls, channel: Channel) -> Self:
        """Before the first step: the raw frames, turning about the middle column."""
        frames = CorrectedFrames.evenly_lit(channel.frames, Conversion.unchanged(channel.frames.shape[2]))
        steady, numbers = Geometry.about_axis(channel.angles_deg), np.arange(len(frames))
        return cls(channel, steady, frames, Binned(frames), frames.gains, numbers, channel.angles_deg)

    @functools.cached_property
    def corrected(self) -> Frames:
        """In the camera's own pixels."""
        return _wrapped(self.filling(self.converted, self.numbers) if self.filling else self.converted, self.filters)

    @property
    def parallel(self) -> Frames:
        """The same, or rebinned. Rebinned frames hold a band of rows in memory for as long as they are kept."""
        return self.rebinning.of(Binned(self.corrected)).frames if self.rebinning else self.corrected

    @property
    def frames(self) -> Frames:
        """What is reconstructed. Both sides may have gained as many columns, beyond the `measured_width`."""
        return _wrapped(self.parallel, self.completions)

    @property
    def measured_width(self) -> int:
        return self.converted.shape[2]

    @functools.cached_property
    def volume_width(self) -> int:
        """That of the frame, unless the specimen reaches further from an axis that is off the middle."""
        offset_px, stack = float(self.geometry.du_px.mean()), self.coarse.stack
        is_wider = volume_width(stack, offset_px / self.coarse.factor) > stack.shape[2]
        return self.measured_width + 2 * round(abs(offset_px)) * is_wider

    @property
    def mode(self) -> Mode:
        return self.converted.conversion.mode

    @property
    def unit(self) -> float:
        """The frames' values times this are in the input's unit. It is 1 unless those are huge or tiny."""
        return self.converted.conversion.integral_unit

    @property
    def findings(self) -> tuple[Finding, ...]:
        return sum((record.findings for record in self.records), self.channel.findings)

    def record(self, kind: type[R]) -> R | None:
        """What an earlier step measured."""
        return next((record for record in self.records if isinstance(record, kind)), None)

    def with_records(self, *records: Record, **changes: Any) -> Self:
        """With a step's changes and its records. Each replaces an earlier one of its own subclass."""
        kinds = {type(record) for record in records} - {Record}
        return replace(self, records=(*(one for one in self.records if type(one) not in kinds), *records), **changes)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With `function` applied to every band of rows, in the coarse copy too. It returns a new array."""
        coarse = self.coarse.with_data([function(view) for view in self.coarse.stack])
        wrap = functools.partial(MappedFrames, function=function)
        if self.rebinning or self.completions:
            return replace(self, coarse=coarse, completions=(*self.completions, wrap))
        return replace(self, coarse=coarse, filters=(*self.filters, wrap))

    def rebinned(self, rebinning: Rebinning) -> Self:
        """In place of any earlier rebinning."""
        seen = self.coarse_as_seen or self.coarse
        coarse = rebinning.of(seen).in_memory()
        return replace(self, rebinning=rebinning, coarse_as_seen=seen, coarse=coarse, geometry=rebinning.geometry)

    def as_seen(self) -> Self:
        """Without the rebinning, and with the poses that the camera saw."""
        if not (self.rebinning and self.coarse_as_seen):
            return self
        poses = self.rebinning.as_seen(self.geometry)
        return replace(self, rebinning=None, coarse_as_seen=None, coarse=self.coarse_as_seen, geometry=poses)

    def without(self, left_out: np.ndarray) -> Self:
        """Less the views of this mask. The projector weights the rest to make up for them."""
        if self.rebinning:
            rest = self.as_seen().without(left_out).rebinned(self.rebinning.select(~left_out))
            return replace(rest, geometry=self.geometry.select(~left_out))
        kept, channel, converted = np.flatnonzero(~left_out), self.channel, self.converted
        raw, times_s = SelectedFrames(channel.frames, kept), None if channel.times_s is None else channel.times_s[kept]
        poses = channel.geometry and channel.geometry.select(kept)
        return replace(
            self,
            channel=replace(channel, frames=raw, angles_deg=channel.angles_deg[kept], times_s=times_s, geometry=poses),
            geometry=self.geometry.select(kept),
            converted=replace(converted, raw=raw, gains=converted.gains[kept], baths=converted.baths[kept]),
            coarse=self.coarse.with_data(self.coarse.stack[kept]),
            gains=self.gains[kept],
            numbers=self.numbers[kept],
        )

    def for_all_views(self, values: np.ndarray) -> np.ndarray:
        """A value for each of the input's views. One that was left out gets that of its neighbours."""
        return np.interp(np.arange(len(self.stated_deg)), self.numbers, values)

    def all_poses(self, geometry: Geometry | None = None) -> Geometry:
        """The channel's poses, or these, for each of the input's views."""
        poses = geometry or self.geometry
        turned = self.stated_deg + self.for_all_views(poses.angle_deg - self.stated_deg[self.numbers])
        turned[self.numbers] = poses.angle_deg
        return Geometry(turned, *map(self.for_all_views, (poses.tip_deg, poses.roll_deg, poses.du_px, poses.dv_px)))

    def progress(self) -> np.ndarray:
        """When each view was taken, from 0 to 1: by the recorded times, or else by its place in the input."""
        times = self.channel.times_s
        if times is None or not np.ptp(times) > 0:
            times = self.numbers
        return (times - times.min()) / (np.ptp(times) or 1)


def _wrapped(frames: Frames, wrappers: Sequence[Callable[[Frames], Frames]]) -> Frames:
    for wrap in wrappers:
        frames = wrap(frames)
    return frames


@dataclass(frozen=True)
class Context:
    """What a step may know beside its own channel."""

    settings: Settings
    earlier: Sequence[Projections] = ()  # the specimen's channels before this one, which have had this step
    other_heights: Sequence[Projections] = ()  # the finished channels of a tall specimen's earlier heights


@dataclass(frozen=True)
class Step:
    """One correction or alignment, which is applied to each channel in turn."""

    apply: Callable[[Projections, Context], Projections]
    whole_scan: bool = False  # it needs all the views, so the live volume goes without it

    def run(self, channels: Sequence[Projections], context: Context) -> list[Projections]:
        done: list[Projections] = []
        for views in channels:
            done.append(self.apply(views, replace(context, earlier=(*context.earlier, *done))))
        return done


@dataclass(frozen=True)
class JointStep:
    """A step that takes interleaved channels together."""

    run: Callable[[Sequence[Projections], Context], list[Projections]]
    whole_scan: bool = True
