"""Moving the specimen up or down in the picture with the lift."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.devices.rig import Rig
from opt_scope.findings import Action
from opt_scope.processing.comparison import compare
from opt_scope.processing.cut_off import cut_ends
from opt_scope.protocols.steps.sighting import Viewer

_ROUNDS = 12
_LEAST_STEP = 0.04  # of the frame's height


def can_lift(rig: Rig) -> bool:
    return bool(rig.lift and not rig.lift.device.manual and rig.pixel_size_um)


def shift_picture(viewer: Viewer, down_px: float) -> None:
    """As far as the lift's limits allow. Toward `out_um` the specimen rises, but the camera may be upside down."""
    imager, rig = viewer.imager, viewer.imager.rig
    start_um, pixel_um = imager.positions.lift_um, imager.pixel_size_um
    assert rig.lift and rig.file.lift and pixel_um and start_um is not None
    step_um = down_px * pixel_um * (-1 if rig.file.lift.out_um > start_um else 1)
    before = viewer.look(0).signal
    for way in (1, -1):
        lift_um = float(np.clip(start_um + way * step_um, *rig.lift.mechanics.limits[0]))
        imager.go_to(replace(imager.positions, lift_um=lift_um))
        if way == -1 or compare(before, viewer.look(0).signal).along_px / down_px > -0.5:
            return


def centre_height(viewer: Viewer) -> None:
    """Bring in an end that is cut off. A specimen that is taller than the frame is left where it was."""
    imager, start = viewer.imager, viewer.imager.positions
    height, came_from = imager.rig.camera.shape()[0], None
    for _ in range(_ROUNDS):
        cut, (above, below) = _ends(viewer)
        if not any(cut):
            if came_from and above and below and abs(above - below) > _LEAST_STEP * height:
                shift_picture(viewer, (below - above) / 2)
            return
        if all(cut) or came_from not in (None, cut):
            break
        came_from, room, before = cut, below if cut[0] else above, imager.positions
        # Where a mount fills that end, the room cannot be seen.
        shift_picture(viewer, (max(room / 2, 1) if room else _LEAST_STEP * height) * (1 if cut[0] else -1))
        if imager.positions == before:
            statement = "The lift is at its limit, so it cannot bring the specimen's end into view."
            imager.announce(Code.LIFT_LIMIT.finding(statement, Action("Mount it lower or higher."), severity="note"))
            return
    imager.go_to(start)


def _ends(viewer: Viewer) -> tuple[tuple[bool, bool], tuple[int, int]]:
    """Whether the top and the bottom are cut off, and the empty rows at each."""
    sightings = viewer.survey((0, 90))
    covered = np.any([one.outline.mask.any(axis=1) for one in sightings if one.outline], axis=0)
    cut = cut_ends(np.array([one.signal for one in sightings]))
    return cut, (int(covered.argmax()), int(covered[::-1].argmax()))
