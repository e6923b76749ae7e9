"""Bringing a specimen back that has drifted since a time-lapse began."""

import math
from collections.abc import Sequence

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import LightSpentError, ScanError
from opt_scope.findings import Action
from opt_scope.processing.alignment.outline import find_outline
from opt_scope.processing.comparison import compare
from opt_scope.protocols.events import StepStarted
from opt_scope.protocols.model import Protocol
from opt_scope.protocols.steps.centring import HARMLESS_OFFSET, centre
from opt_scope.protocols.steps.lifting import can_lift, shift_picture
from opt_scope.protocols.steps.references import signal_of
from opt_scope.protocols.steps.sighting import Viewer

_ALIKE = 0.5  # the correlation from which two views show the same thing


def follow_drift(viewer: Viewer, first: Sequence[np.ndarray], protocol: Protocol) -> None:
    """`first` holds the frames at 0° and 90° of the first time point. Only motors move, since nobody may be there."""
    imager, rig, before = viewer.imager, viewer.imager.rig, viewer.imager.positions
    has_motor = rig.xy and rig.file.xy and rig.file.xy.centres and not rig.xy.device.manual
    # A chosen point cannot be found again, and nor can the centre of a specimen that is half out of view.
    can_centre = has_motor and protocol.prepare.centre_on_px is None and not protocol.offset_axis
    if not (can_centre or can_lift(rig)):
        return
    height, width = first[0].shape
    drifts_px = np.array([_drift_px(viewer, *pair) for pair in zip((0, 90), first, strict=True)])
    try:
        if can_lift(rig) and abs(sunk_px := float(drifts_px[:, 0].mean())) > HARMLESS_OFFSET * height:
            shift_picture(viewer, -sunk_px)
        if can_centre and np.abs(drifts_px[:, 1]).max() > HARMLESS_OFFSET * width:
            imager.announce(StepStarted("Centring again"))
            centre(viewer)
    except LightSpentError:
        raise
    except ScanError as error:
        statement = f"The specimen could not be centred again. {error.cause()}"
        imager.announce(Code.NOT_CENTRED.finding(statement, Action("This time point is scanned as it lies.")))
    if (now := imager.positions) != before:
        sideways_um = math.dist(now.xy_um or (), before.xy_um or ())
        lifted_um = abs((now.lift_um or 0.0) - (before.lift_um or 0.0))
        statement = f"The specimen had drifted, and was moved {sideways_um:.0f} µm across the axis and "
        imager.announce(Code.CENTRED_AGAIN.finding(f"{statement}{lifted_um:.0f} µm along it."))


def _drift_px(viewer: Viewer, angle_deg: float, first: np.ndarray) -> np.ndarray:
    """Down and right. By its detail, or by its outline once it has grown unlike what it was."""
    then, now = signal_of(first, viewer.light, viewer.references), viewer.look(angle_deg)
    if (difference := compare(then, now.signal)).match > _ALIKE:
        return np.array([difference.along_px, difference.across_px])
    if not (now.outline and (outline := find_outline(then))):
        return np.zeros(2)
    return np.argwhere(now.outline.mask).mean(axis=0) - np.argwhere(outline.mask).mean(axis=0)
