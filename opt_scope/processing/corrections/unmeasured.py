"""Pixels that hold no measurement: those behind a field stop, and zingers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opt_scope.camera.blots import blots_in_reference, without_zingers
from opt_scope.camera.field_stop import find_unlit
from opt_scope.camera.zingers import NARROWEST_PX, Places, find_zingers
from opt_scope.codes import Code
from opt_scope.findings import Action, Change
from opt_scope.processing.corrections.flat_field import converted_again
from opt_scope.processing.detail import noise_variance
from opt_scope.processing.overhang import overhang
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record
from opt_scope.robust import cells
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import some_views

_MOST_OVERHANG = 4  # times the frame: how wide a specimen may be that reaches past it


@dataclass(eq=False)
class FieldStop(Record):
    unlit_percent: float


@dataclass(eq=False)
class Zingers(Record):
    zingers: int
    views: np.ndarray  # their numbers in the input


def mask_field_stop(views: Projections, context: Context) -> Projections:
    """A background has the same edge as the views, so nothing is left of it."""
    channel = views.channel
    is_subtracted = channel.background is not None and channel.mode != "brightfield"
    if not context.settings.corrections.field_stop or is_subtracted or channel.mode == "linear":
        return views
    if (unlit := find_unlit(some_views(channel.frames))) is None:
        return views
    record = FieldStop(round(100 * float(unlit.unmeasured.mean()), 1))
    record.tell(
        Code.FIELD_STOP,
        f"A field stop leaves {record.unlit_percent:.0f}% of the frame unlit or shaded, which counts as unmeasured.",
        Change("corrections.field_stop", False, "If it is the specimen's own outline"),
    )
    return views.with_records(record, channel=channel.masked(unlit))


def remove_zingers(views: Projections, context: Context) -> Projections:
    """They are found in the binned views, and masked in the whole ones."""
    if not context.settings.corrections.zingers:
        return views
    if not (places := zingers_in(views)):
        return views
    channel, factor = views.channel, views.coarse.factor
    record = Zingers(sum(map(len, places.values())), views.numbers[sorted(places)])
    record.tell(
        Code.ZINGERS,
        f"Bright blots that show in a single view (zingers) were masked: {record.zingers}.",
        *[Action("If every scan has so many, check the camera's cable.")] * (record.zingers > len(views.numbers)),
    )
    frames = EditedFrames(channel.frames, lambda view, frame: without_zingers(frame, places.get(view, ()), factor))
    some = some_views(frames)
    references: dict[str, Any] = {
        kind: blots_in_reference(frame, some).filled(frame) for kind, frame in channel.references().items()
    }
    return converted_again(views, replace(channel, frames=frames, **references), context).with_records(record)


def zingers_in(views: Projections) -> Places:
    """In the binned views. What was filled in behind a mask is a copy of other pixels, and does not count."""
    stack, sign = views.coarse.stack, -1 if views.mode == "brightfield" else 1
    if stack.shape[2] < NARROWEST_PX:
        return {}
    noise = float(np.median(noise_variance(stack[:: len(stack) // 8 + 1]))) ** 0.5
    radius_px = stack.shape[2] / 2 * (_MOST_OVERHANG if overhang(stack).any() else 1)
    places = find_zingers(stack, sign, views.channel.angles_deg, noise, radius_px)
    if not (places and views.channel.masks):
        return places
    filled = cells(views.channel.unmeasured(), *stack.shape[1:]) > 0
    return {view: kept for view, found in places.items() if (kept := [one for one in found if not filled[one]])}
